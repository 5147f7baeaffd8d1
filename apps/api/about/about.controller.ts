import { Controller, Get, Res } from '@nestjs/common';
import type { Response } from 'express';
import { z } from 'zod';
import { SIMPLE_KINDS } from '../../../libs/keys/index.ts';
import { Services } from '../../../libs/operations/services.ts';
import { callerOf, callerSchema, Needs, type Caller } from '../http/api-keys.ts';
import { Documented } from '../http/openapi.ts';
import { pageOf, type Page } from '../http/page.ts';

const keyTypeSchema = z
  .object({
    name: z.string(),
    kind: z.enum([...SIMPLE_KINDS, 'composite']),
    scoped: z.boolean(),
    public: z.boolean(),
    sharesWith: z.string().optional(),
    upTo: z.int().optional().describe('How many of them an account can have. Absent if only one.'),
  })
  .meta({ id: 'KeyType' });

export type KeyTypeView = z.output<typeof keyTypeSchema>;

/** What a tool such as the console must know of this Dibs. */
@Controller('v1')
export class AboutController {
  constructor(private readonly services: Services) {}

  @Get('me')
  @Needs('read')
  @Documented('Read the name and the role of the calling key', 200, callerSchema)
  readCaller(@Res({ passthrough: true }) response: Response): Caller | undefined {
    return callerOf(response);
  }

  @Get('key-types')
  @Needs('read')
  @Documented('List the key types', 200, pageOf(keyTypeSchema))
  listKeyTypes(): Page<KeyTypeView> {
    const types = [...this.services.config.keys.values()];
    const items = types.map((type) =>
      keyTypeSchema.parse({
        ...type,
        sharesWith: type.sharesWith ?? undefined,
        upTo: type.upTo > 1 ? type.upTo : undefined,
      }),
    );
    return { items, next: null };
  }
}
