/** A promise only where something had to wait. A synchronous driver's transaction would not outlast an await. */
export type Eventually<Value> = Value | Promise<Value>;

/** Users' code may give a query builder, which runs only once it is awaited. This makes a promise of it. */
export function toNative(value: unknown): unknown {
  return isThenable(value) ? Promise.resolve(value) : value;
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | null)?.then === "function";
}

export function andThen<Value, Next>(
  value: Eventually<Value>,
  next: (value: Value) => Eventually<Next>,
): Eventually<Next> {
  return value instanceof Promise ? value.then(next) : next(value);
}

/** Maps the items one after another. Those that have to wait are passed through `keep` at once. */
export function inTurn<Item, Result>(
  items: readonly Item[],
  map: (item: Item, index: number) => Eventually<Result>,
  keep = (rest: Item[]): Item[] => rest,
): Eventually<Result[]> {
  const results: Result[] = [];
  const finish = async (first: Promise<Result>): Promise<Result[]> => {
    const rest = keep(items.slice(results.length + 1));
    results.push(await first);
    for (const item of rest) results.push(await map(item, results.length));
    return results;
  };
  for (const item of items) {
    const result = map(item, results.length);
    if (result instanceof Promise) return finish(result);
    results.push(result);
  }
  return results;
}
