import type { Command } from 'commander';
import { viewKeys } from '../core/keys/key-view.ts';
import { revokeKeys, rotateKeys } from '../core/keys/rotation.ts';
import { OperatorError } from '../platform/errors.ts';
import { smsWebhookSecret } from '../platform/messages/phone.ts';
import { show, subcommand } from './everyday.ts';
import { define as defineRotateEncryption } from './keys-encryption.ts';
import { answer, type JsonOption, table } from './output.ts';
import { inSession, type Session } from './session.ts';

interface Options extends JsonOption {
  force?: boolean;
  all?: boolean;
}

export function define(command: Command): void {
  subcommand(command, 'list', 'list the signing keys').action((options: Options) => listAfter(options));
  subcommand(command, 'rotate', 'start signing with the next keys; tokens that are out stay good')
    .option('--force', 'even if APIs may not have fetched the next keys yet')
    .action((options: Options) => listAfter(options, (session) => rotateKeys(session, session.actor, options)));
  subcommand(command, 'revoke [kid]', 'take a signing key out of the JWKS, which voids its tokens')
    .option('--all', 'every key, for when they may have been stolen')
    .option('--force', 'even a key that is signing now')
    // One kid in 64 starts with a dash.
    .allowUnknownOption()
    .action((kid: string | undefined, options: Options) => {
      if (Boolean(kid) === Boolean(options.all)) throw new OperatorError('Name one key by its kid, or give --all.');
      return listAfter(options, (session) => revokeKeys(session, session.actor, kid ? { kid } : 'all', options));
    });
  subcommand(command, 'sms-webhook', 'show the secret that signs requests to SMS_WEBHOOK_URL').action(
    (options: JsonOption) =>
      show(options, async ({ settings, vault }) => ({ secret: smsWebhookSecret(settings, vault) })),
  );
  defineRotateEncryption(command.command('rotate-encryption'));
}

function listAfter(options: Options, work?: (session: Session) => Promise<void>): Promise<void> {
  return inSession(async (session) => {
    await work?.(session);
    const keys = await viewKeys(session);
    const rows = keys.map((key) => [key.state, key.alg, key.kid, key.current_since ?? '', key.published_until ?? '']);
    answer(options, keys, table([['STATE', 'ALG', 'KID', 'SIGNED FROM', 'PUBLISHED UNTIL'], ...rows]));
  });
}
