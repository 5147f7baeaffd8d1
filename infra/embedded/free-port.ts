import { randomInt } from 'node:crypto';
import getPort from 'get-port';
import { LOOPBACK } from './ports.ts';

/** Below the ports that systems hand out by themselves. Any connection may take one of those before a server binds it. */
const RANGE = { from: 20_000, below: 32_768 };
const TRIES = 100;

/** A port for a server that is about to start. It is drawn at random, so that processes seldom choose the same. */
export function freePort(): Promise<number> {
  return getPort({
    host: LOOPBACK,
    port: Array.from({ length: TRIES }, () => randomInt(RANGE.from, RANGE.below)),
  });
}
