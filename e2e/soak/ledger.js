/** What a machine that stalls for many seconds can cause. Any other error is a fault. */
const TIMEOUTS = new Set([
  'ERR_CONNECT_TIMEOUT',
  'ERR_CONSENT_EXPIRED',
  'ERR_DTLS_TIMEOUT',
  'ERR_SCTP_TIMEOUT',
]);

/** The share of visits that may end in one of those. */
const MAX_INTERRUPTED = 0.005;

/** Sets what each client was told had arrived against what the server says it read. */
export class Ledger {
  counts = {};
  #faults = [];
  #claims = new Map();
  #tallies = new Map();

  count(name, amount = 1) {
    this.counts[name] = (this.counts[name] ?? 0) + amount;
  }

  fault(text) {
    this.#faults.push(text);
  }

  /** A visit that timed out is excused from finishing, but not from its claim. */
  interrupted(visit, error) {
    if (TIMEOUTS.has(error.code)) this.count('interrupted');
    else this.fault(`visit ${visit}: ${error.code ?? error.name}: ${error.message}`);
  }

  claim(visit, { sent, acknowledged }) {
    this.count('visits');
    this.count('sent', sent);
    this.count('acknowledged', acknowledged);
    this.#claims.set(visit, { sent, acknowledged });
  }

  tally(visit, received) {
    this.count('received', received);
    this.#tallies.set(visit, received);
  }

  /** Whether the server has answered this visit, and has yet to see its end. */
  awaitsTally(visit) {
    return this.#claims.get(visit)?.acknowledged > 0 && !this.#tallies.has(visit);
  }

  /** There is no use in going on. */
  throwIfFaulty() {
    if (this.#faults.length > 0) throw new Error(this.#faults.slice(0, 20).join('\n'));
  }

  /** Once everyone has left. */
  failures() {
    const failures = [...this.#faults];
    for (const [visit, { sent, acknowledged }] of this.#claims) {
      const received = this.#tallies.get(visit) ?? 0;
      if (received >= acknowledged && received <= sent) continue;
      failures.push(`visit ${visit}: ${sent} sent, ${acknowledged} acknowledged, ${received} read`);
    }
    const { interrupted = 0, visits = 0 } = this.counts;
    if (interrupted > visits * MAX_INTERRUPTED) {
      failures.push(`${interrupted} of ${visits} visits timed out`);
    }
    return failures;
  }
}
