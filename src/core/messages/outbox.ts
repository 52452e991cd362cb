import type { Queries } from '../../platform/database/connect.ts';
import type { Message as Row } from '../../platform/database/generated/client.ts';
import { errorMessage } from '../../platform/errors.ts';
import { type Message, type Sender, Undeliverable } from '../../platform/messages/message.ts';
import { randomId } from '../../platform/random.ts';
import { addSeconds, HOUR, MINUTE } from '../../platform/time.ts';
import type { Vault } from '../../platform/vault.ts';
import { recordEvents } from '../audit/audit.ts';
import type { Services } from '../services.ts';

const PURPOSE = 'message';
const AT_ONCE = 10;
/** How long a process has for an attempt before another may make one. */
const LEASE = 2 * MINUTE;
/** The pause after a failure starts here and triples, up to an hour. */
const FIRST_PAUSE = 5;

type Dependencies = Pick<Services, 'db' | 'vault' | 'log'>;

/** @param lifetime Seconds for which it is worth sending, which is as long as its code or link works. */
export async function queueMessage(
  { tx, vault }: { tx: Queries; vault: Vault },
  message: Message,
  lifetime: number,
): Promise<void> {
  const sealed = vault.seal(PURPOSE, { id: randomId(), message });
  const data = { is_mail: message.channel === 'email', sealed, due_at: new Date(), expires_at: addSeconds(lifetime) };
  await tx.message.createMany({ data });
}

/** Sends what is due. Mail and phones are taken apart, so that a slow mail server holds up no text. */
export async function sendMessages(
  services: Dependencies,
  send: Sender,
  kind: 'mail' | 'phone',
  stop?: AbortSignal,
): Promise<void> {
  for (let claimed = AT_ONCE; claimed === AT_ONCE && !stop?.aborted; ) {
    const now = new Date();
    const rows = await services.db.$queryRaw<Row[]>`
      UPDATE messages SET attempts = attempts + 1, due_at = ${addSeconds(LEASE)}
      WHERE id = ANY (ARRAY(
        SELECT id FROM messages WHERE is_mail = ${kind === 'mail'} AND due_at <= ${now}
        ORDER BY due_at LIMIT ${AT_ONCE} FOR UPDATE SKIP LOCKED))
      RETURNING *`;
    await Promise.all(rows.map((row) => attempt(services, send, row)));
    claimed = rows.length;
  }
}

async function attempt(
  { db, vault, log }: Dependencies,
  send: Sender,
  { id, sealed, attempts, expires_at }: Row,
): Promise<void> {
  const queued = vault.open<{ id: string; message: Message }>(PURPOSE, sealed);
  const { channel, to } = queued.message;
  try {
    if (expires_at <= new Date()) throw new Undeliverable('it expired in the queue');
    await send(queued.message, queued.id);
  } catch (error) {
    const due_at = addSeconds(Math.min(FIRST_PAUSE * 3 ** (attempts - 1), HOUR));
    const willRetry = !(error instanceof Undeliverable) && due_at < expires_at;
    const cause = errorMessage(error);
    log.warn({ channel, attempts, willRetry, cause }, 'could not send a message');
    if (willRetry) {
      await db.message.updateMany({ where: { id }, data: { due_at } });
      return;
    }
    await recordEvents(db, [
      { type: 'undelivered', description: `Gave up on a message: ${cause}`, details: { channel, to } },
    ]);
  }
  await db.message.deleteMany({ where: { id } });
}
