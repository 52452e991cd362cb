import { isDeepStrictEqual } from 'node:util';
import type { z } from 'zod';
import type { Queries } from '../../platform/database/connect.ts';
import type { Vault } from '../../platform/vault.ts';
import { type AuditEvent, recordEvent } from '../audit/audit.ts';

/** A refused change. `path` leads to the field at fault. */
export class InvalidInput extends Error {
  constructor(
    readonly path: PropertyKey[],
    message: string,
  ) {
    super(message);
  }
}

/** One transaction on the directory. The services write through it, so a change and its audit event commit together. */
export class Change {
  /** What was accepted but does not have the effect that its author may expect. */
  readonly notes: string[] = [];

  constructor(
    readonly tx: Queries,
    readonly vault: Vault,
    private readonly actor: string,
  ) {}

  record(description: string, about: Pick<AuditEvent, 'client_id' | 'user_id'> = {}): Promise<void> {
    return recordEvent(this.tx, { type: 'change', description, actor: this.actor, ...about });
  }
}

export function validate<Schema extends z.ZodType>(schema: Schema, input: unknown): z.output<Schema> {
  const { data, error } = schema.safeParse(input);
  const issue = error?.issues[0];
  if (issue) throw new InvalidInput(issue.path, issue.message);
  return data as z.output<Schema>;
}

/** Whether writing `fields` would alter `row`. A write that alters nothing is skipped, and leaves no audit event. */
export function alters(row: object, fields: object): boolean {
  return !isDeepStrictEqual(row, { ...row, ...fields });
}

export function sameMembers<Member>(these: Member[], those: Member[]): boolean {
  return new Set(these).symmetricDifference(new Set(those)).size === 0;
}
