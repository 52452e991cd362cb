import type { Queries } from '../../platform/database/connect.ts';
import type { Reach } from '../../platform/messages/senders.ts';
import type { Vault } from '../../platform/vault.ts';
import type { AuditEvent, Origin } from '../audit/audit.ts';
import { difference, type FieldDifference } from './difference.ts';

const MAX_LOGGED_BYTES = 16 * 1024;

/** Who makes a change. */
export interface Actor extends Origin {
  /** A token's `sub`, or words such as "start-up". */
  name: string;
  /** The Management API scopes of its token. Absent for whoever runs the server, who may do anything. */
  scopes?: readonly string[];
  /** Throws unless it still has those scopes. Called under the lock, where no revocation can slip in after it. */
  confirm?(): Promise<void>;
}

type About = Pick<AuditEvent, 'client_id' | 'client_name' | 'user_id' | 'user_name' | 'audience'>;

/** What happened to one thing. */
export interface Edit {
  action: 'create' | 'update' | 'delete';
  thing: string;
  name: string;
  fields: Record<string, FieldDifference>;
}

const VERBS = { create: 'Created', update: 'Updated', delete: 'Deleted' };

/** One transaction on the directory. The services write through it, so a change and its audit event commit together. */
export class Change {
  /** What was accepted but does not have the effect that its author may expect. */
  readonly notes: string[] = [];
  readonly edits: Edit[] = [];
  readonly events: AuditEvent[] = [];

  constructor(
    readonly tx: Queries,
    readonly vault: Vault,
    readonly actor: Actor,
    readonly reach: Reach,
  ) {}

  /** Records that a thing was created (no `before`), updated, or deleted (no `after`). */
  record(thing: string, name: string, { before, after }: { before?: object; after?: object }, about: About = {}): void {
    const action = before ? (after ? 'update' : 'delete') : 'create';
    const fields = after ? difference(before, after) : {};
    this.edits.push({ action, thing, name, fields });

    const fits = Buffer.byteLength(JSON.stringify(fields)) <= MAX_LOGGED_BYTES;
    const logged = fits ? fields : Object.fromEntries(Object.keys(fields).map((field) => [field, 'too large to log']));
    this.recordAction(`${VERBS[action]} the ${thing} ${name}`.trim(), about, { action, thing, fields: logged });
  }

  /** Records what is not an edit of one thing, such as a rotation or an import. */
  recordAction(description: string, about: About = {}, details?: object): void {
    this.recordEvent({ type: 'change', description, ...about, details });
  }

  /** For what has a type of its own in the log, such as a sign-up. */
  recordEvent(event: AuditEvent): void {
    const { name, ip, user_agent } = this.actor;
    this.events.push({ actor: name, ip, user_agent, ...event });
  }
}
