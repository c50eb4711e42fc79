import { ensureAddonIfPossible } from './compiler.js';

ensureAddonIfPossible();
