import type { ArgumentMetadata, PipeTransform } from '@nestjs/common';
import { z } from 'zod';
import { explainIssue } from '../../../libs/config/explain.ts';
import { reject } from './problem.ts';

/** Nest's own pipe for standard schemas deletes every field named `constructor` or `prototype`, in `data` too. */
export class SchemaPipe implements PipeTransform {
  transform(value: unknown, { schema, type, data: name }: ArgumentMetadata): unknown {
    if (!(schema instanceof z.ZodType)) return value;
    const parsed = schema.safeParse(value);
    if (parsed.success) return parsed.data;
    if (type === 'param' && name === 'id') reject(404, 'Nothing has this id.');

    const errors = parsed.error.issues
      .flatMap(explainIssue)
      .map(({ field, message }) => ({ field: field || (name ?? type), code: 'invalid', message }));
    const [first] = errors;
    return reject(400, `The request is malformed. ${first?.field ?? type}: ${first?.message ?? ''}`, errors);
  }
}
