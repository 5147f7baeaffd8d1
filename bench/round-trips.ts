// Counts how often a process waits for PostgreSQL, with a proxy in between.
import { once } from 'node:events';
import { connect, createServer, type AddressInfo } from 'node:net';
import { pipeline } from 'node:stream';
import { LOOPBACK } from '../infra/embedded/ports.ts';
import { median } from './load.ts';

/** The workers' polls add trips to a few of the samples, and so do new connections. The median has none of those. */
const SAMPLES = 21;

/** Give the process `url` in place of `databaseUrl`. Each packet that it sends counts as a round trip. */
export async function startTripCounter(databaseUrl: string) {
  const url = new URL(databaseUrl);
  const target = { host: url.hostname, port: Number(url.port), noDelay: true };
  let trips = 0;
  const proxy = createServer({ noDelay: true }, (client) => {
    client.on('data', () => trips++);
    pipeline(client, connect(target), client, () => undefined);
  });
  await once(proxy.listen(0, LOOPBACK).unref(), 'listening');
  url.host = `${LOOPBACK}:${(proxy.address() as AddressInfo).port}`;

  async function tripsOf(work: () => Promise<unknown>): Promise<number> {
    const counts: number[] = [];
    while (counts.length < SAMPLES) {
      trips = 0;
      await work();
      counts.push(trips);
    }
    return median(counts);
  }
  return { url: url.href, tripsOf, close: () => void proxy.close() };
}
