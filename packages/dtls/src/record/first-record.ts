import type { RecordProtection } from './protection.ts';
import { FIRST_PROTECTED_EPOCH } from './protection12.ts';
import { FIRST_APPLICATION_EPOCH } from './protection13.ts';

/** Watches for the record that the peer sealed first after the handshake. */
export class FirstRecord {
  state: 'awaited' | 'overtaken' | 'arrived' = 'awaited';

  note({ version, epoch }: RecordProtection, sequenceNumber: number): void {
    if (this.state === 'arrived') return;
    if (epoch !== (version === '1.3' ? FIRST_APPLICATION_EPOCH : FIRST_PROTECTED_EPOCH)) return;
    // In DTLS 1.2 the epoch begins with Finished.
    const first = version === '1.3' ? 0 : 1;
    if (sequenceNumber >= first) this.state = sequenceNumber === first ? 'arrived' : 'overtaken';
  }
}
