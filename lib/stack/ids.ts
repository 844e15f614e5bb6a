// The ids by which the addon knows strands. They are reused, since it keeps a table as long as the highest.
const ids = { last: 0, free: [] as number[] };

export function takeId(): number {
  return ids.free.pop() ?? ++ids.last;
}

/** The id must be vacant, or become so with the next switch. */
export function returnId(id: number): void {
  ids.free.push(id);
}
