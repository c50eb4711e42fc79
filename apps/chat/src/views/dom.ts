export function byId<Kind extends Element>(id: string, type: new () => Kind): Kind {
  const element = document.getElementById(id);
  if (element instanceof type) return element;
  throw new Error(`the page has no ${type.name} with the id ${id}`);
}

/** Text enters the page only as text nodes, so markup in it is never parsed. */
export function create(
  tag: string,
  className: string,
  ...children: (Node | string)[]
): HTMLElement {
  const element = document.createElement(tag);
  element.className = className;
  element.append(...children);
  return element;
}

/** Writing the same text again would drop a selection, and make a screen reader repeat it. */
export function setText(element: Element, text: string): void {
  if (element.textContent !== text) element.textContent = text;
}

/** A member's name, in a colour of its own. Its direction of writing does not leak out. */
export function createName(name: string): HTMLElement {
  let hue = 0;
  for (const character of name) hue = (hue * 47 + character.charCodeAt(0)) % 360;
  const element = create('bdi', 'name', name);
  element.style.setProperty('--hue', String(hue));
  return element;
}
