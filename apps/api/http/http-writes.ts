import { Injectable } from '@nestjs/common';
import type { Response } from 'express';
import type { Answer } from '../../../libs/operations/request.ts';
import { Services } from '../../../libs/operations/services.ts';
import { Writes } from '../../../libs/operations/writes.ts';
import { replyWithOperation } from '../operations/operation.view.ts';
import type { Reply } from './problem.ts';
import { replyTo, send } from './reply.ts';
import { readWriteRequest } from './write-request.ts';

type Work<Method extends 'operate' | 'transact'> = Parameters<Writes[Method]>[1];
type Present = (answer: Answer) => Reply | Promise<Reply>;

/** Reads a write's headers from its HTTP request, and turns its answer into the response. */
@Injectable()
export class HttpWrites {
  constructor(
    private readonly services: Services,
    private readonly writes: Writes,
  ) {}

  async operate(response: Response, decide: Work<'operate'>, present: Present = this.replyTo): Promise<void> {
    const answer = await this.writes.operate(readWriteRequest(response, this.services.digest), decide);
    send(response, await present(answer));
  }

  async transact(response: Response, work: Work<'transact'>, present: Present = this.replyTo): Promise<void> {
    const answer = await this.writes.transact(readWriteRequest(response, this.services.digest), work);
    send(response, await present(answer));
  }

  readonly replyTo = (answer: Answer): Reply =>
    answer.kind === 'unfinished'
      ? replyWithOperation(this.services.settings, answer.operation)
      : replyTo(answer);
}
