import type { Exchange } from './history.ts';

/** Seen from outside, a thing happened at some time between these two. */
export interface Moment {
  earliest: number;
  latest: number;
}

export interface Period {
  began: Moment;
  ended: Moment;
}

export const exactly = (time: number): Moment => ({ earliest: time, latest: time });

/** How long after the last repair Dibs may take to unblock every key. */
export const RECOVERY_MS = 60_000;

export const NEVER = exactly(Infinity);

export const sooner = (a: Moment, b: Moment): Moment => ({
  earliest: Math.min(a.earliest, b.earliest),
  latest: Math.min(a.latest, b.latest),
});

export const mayOverlap = ({ began, ended }: Period, { sentAt, answeredAt }: Exchange) =>
  began.earliest <= answeredAt && sentAt <= ended.latest;

export const surelyCovers = ({ began, ended }: Period, { sentAt, answeredAt }: Exchange) =>
  began.latest < sentAt && answeredAt < ended.earliest;
