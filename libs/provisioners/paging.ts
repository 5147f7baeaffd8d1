// Pages through a system that counts from the start, while users come and go. Each deletion moves the later users up, past
// the place where the next page would begin. So a page counts only if it still shows a user of the page before.
import { hash } from 'node:crypto';
import { z } from 'zod';
import { Fault } from '../telemetry/fault.ts';

/** Keycloak reads each user's attributes by themselves, and must still answer within a call's time. */
const PAGE_SIZE = 400;
/** The share of a page that the next one repeats. Only more deletions than that make the listing step back. */
const OVERLAP = 0.02;
const MARKS_PER_PAGE = 10;

export interface Slice<User> {
  users: User[];
  /** How many there are in all, if the system says. */
  total?: number;
  /** From a system that keeps the place by itself. */
  cursor?: string;
}

const placeSchema = z.object({
  offset: z.int().min(0),
  cursor: z.string().optional(),
  /** Digests of some users of the last page that counted, from its first to its last. */
  marks: z.array(z.string()),
  /** How far that page moved the offset. The listing steps back by as much. */
  step: z.int().min(1),
});
type Place = z.output<typeof placeSchema>;

const START: Place = { offset: 0, marks: [], step: 1 };

export async function nextPage<User extends { id: string }>(
  title: string,
  after: string | undefined,
  slice: (offset: number, count: number, cursor?: string) => Promise<Slice<User>>,
): Promise<{ users: User[]; next: string | null }> {
  const place = after === undefined ? START : placeSchema.parse(JSON.parse(after));
  const { users, total, cursor } = await slice(place.offset, PAGE_SIZE, place.cursor);
  const goOn = (next?: Place) => ({ users, next: next ? JSON.stringify(next) : null });
  if (cursor) return goOn({ ...START, cursor });
  if (place.cursor) return goOn();

  const { offset, marks, step } = place;
  const seen = users.map(({ id }) => hash('sha256', id, 'base64url').slice(0, 10));
  if (offset > 0 && marks.length > 0 && !seen.some((one) => marks.includes(one))) {
    return goOn({ ...place, offset: Math.max(0, offset - step) });
  }
  if (total !== undefined && offset < total && users.length === 0) {
    throw new Fault(`${title} counts ${total} users, but lists none after the first ${offset}`);
  }
  const bringsNothing = seen.at(-1) === marks.at(-1);
  if (total !== undefined && bringsNothing && offset === step && marks.length > 1 && seen[0] === marks[0]) {
    throw new Fault(`${title} lists the same users for every page`);
  }
  // Without a total, a short page proves nothing: Keycloak drops from it the users that have left its LDAP server.
  const isLast = total === undefined ? bringsNothing : offset + users.length >= total;
  if (users.length === 0 || (isLast && users.length < PAGE_SIZE)) return goOn();

  // Pages of one user cannot overlap.
  if (users.length === 1 && total !== undefined) return goOn({ ...START, offset: offset + 1 });
  const every = Math.ceil(seen.length / MARKS_PER_PAGE);
  const advance = users.length - Math.ceil(users.length * OVERLAP);
  return goOn({
    offset: offset + advance,
    marks: seen.filter((_, index) => index % every === 0 || index === seen.length - 1),
    step: Math.max(1, advance),
  });
}
