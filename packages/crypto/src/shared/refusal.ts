/** The libraries throw for a peer's bad key, point or signature, which a provider must not do. */
export function unlessRefused<Result>(operation: () => Result): Result | undefined {
  try {
    return operation();
  } catch {
    return undefined;
  }
}
