import type { Response } from 'express';
import type { Idempotency } from '../../../libs/model/operation.ts';
import type { Secrets } from '../../../libs/model/secrets.ts';
import type { Answer } from '../../../libs/operations/request.ts';
import type { Services } from '../../../libs/operations/services.ts';
import type { Writes } from '../../../libs/operations/writes.ts';
import type { Decision } from '../../../libs/registry/decision.ts';
import type { Reply } from '../http/problem.ts';
import { send } from '../http/reply.ts';
import { readWriteRequest } from '../http/write-request.ts';

/** Answers a confirmation, which may find that another request, with another password, has come first. */
export class Confirmations {
  constructor(
    private readonly services: Services,
    private readonly writes: Writes,
  ) {}

  async answer(
    response: Response,
    { secrets = {} }: { secrets?: Secrets },
    decide: (idempotency?: Idempotency) => Promise<Decision>,
    present: (answer: Answer) => Reply,
  ): Promise<void> {
    const request = readWriteRequest(response, this.services.digest);
    /** `joined` is the other request's operation, if the answer is that one's. */
    const confirm = async () => {
      let joined: string | undefined;
      const answer = await this.writes.operate(request, async (idempotency) => {
        const decision = await decide(idempotency);
        joined = decision.kind === 'begun' ? decision.operation.id : undefined;
        return decision;
      });
      return { answer, joined };
    };

    // If the other request was refused for its own password or username, this one gets its own try. If that refusal
    // ended the verification, the second try joins the same operation again, and the refusal stands.
    let last = await confirm();
    for (let before; last.answer.kind === 'refused' && last.joined && last.joined !== before;) {
      before = last.joined;
      last = await confirm();
    }

    const reply = present(last.answer);
    const secretsUnused = last.joined && 'account' in last.answer && Object.keys(secrets).length > 0;
    send(response, secretsUnused ? { ...reply, body: { ...reply.body, secretsUnused: true } } : reply);
  }
}
