import { EventEmitter, once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { LOOPBACK } from '../../infra/embedded/ports.ts';

type Direction = 'requests' | 'replies';

/** One process's way to one server: a proxy on loopback that can be cut, or blocked in one direction. */
export class Link {
  /** Emits `held` when it holds something back. */
  readonly traffic = new EventEmitter();
  private readonly sockets = new Set<Socket>();
  private readonly server = createServer({ noDelay: true }, (socket) => this.accept(socket));
  private readonly blocks: Partial<Record<Direction, Promise<void>>> = {};
  private isCut = false;

  private constructor(private readonly target: number) {}

  static async to(port: string): Promise<Link> {
    const link = new Link(Number(port));
    await once(link.server.listen(0, LOOPBACK).unref(), 'listening');
    return link;
  }

  get address(): string {
    return `${LOOPBACK}:${(this.server.address() as AddressInfo).port}`;
  }

  get isInUse(): boolean {
    return this.sockets.size > 0;
  }

  /** Breaks every connection, and for a while every new one. */
  async cut(ms: number): Promise<void> {
    this.isCut = true;
    this.reset();
    await sleep(ms);
    this.isCut = false;
  }

  /** Neither end is told. As on a real network, what was held back then arrives late, or its connection breaks. */
  async block(direction: Direction, ms: number, ending: 'late' | 'broken'): Promise<void> {
    this.blocks[direction] = sleep(ms).then(() => {
      if (ending === 'broken') this.reset();
      this.blocks[direction] = undefined;
    });
    await this.blocks[direction];
  }

  private reset(): void {
    for (const socket of this.sockets) socket.destroy();
  }

  private accept(client: Socket): void {
    if (this.isCut) return void client.destroy();
    const server = connect({ host: LOOPBACK, port: this.target, noDelay: true });
    for (const [from, direction, to] of [
      [client, 'requests', server],
      [server, 'replies', client],
    ] as const) {
      this.sockets.add(from);
      const pass = (send: () => void) => this.pass(direction, send);
      from.on('data', (chunk) => pass(() => to.write(chunk)));
      from.on('end', () => pass(() => to.end()));
      from.on('error', () => to.destroy());
      from.on('close', () => this.sockets.delete(from));
    }
  }

  private pass(direction: Direction, send: () => void): void {
    const block = this.blocks[direction];
    if (block) {
      this.traffic.emit('held');
      void block.then(send);
    } else send();
  }
}
