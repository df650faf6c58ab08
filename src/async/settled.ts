/** As Promise.all, but it rejects only when none of the work is still under way. */
export async function allOrFirstError<Value>(work: Promise<Value>[]): Promise<Value[]> {
  await Promise.allSettled(work);
  return Promise.all(work);
}
