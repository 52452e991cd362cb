import type { Command } from 'commander';
import { appointAdministrator } from '../core/directory/appoint.ts';
import { validate } from '../core/directory/faults.ts';
import { getProfile } from '../core/directory/user-lookup.ts';
import { userSchema } from '../core/directory/user-schema.ts';
import { resetFactors } from '../core/factors/factor-store.ts';
import { clearUserBlocks } from '../core/signin/user-blocks.ts';
import { OperatorError } from '../platform/errors.ts';
import { report, subcommand } from './everyday.ts';
import type { JsonOption } from './output.ts';
import { obtainPassword, PASSWORD_OPTION, type PasswordOption } from './passwords.ts';
import { inSession, type Session } from './session.ts';

export function define(command: Command): void {
  subcommand(
    command,
    'recover [email]',
    'make this user, new or not, an unblocked administrator with a new password and no second factor',
  )
    .option(...PASSWORD_OPTION)
    .addHelpText('after', '\nThe address may be left out if there is only one administrator.')
    .action(recover);
}

function recover(typed: string | undefined, options: JsonOption & PasswordOption): Promise<void> {
  return inSession(async (session) => {
    const { email } = validate(userSchema, { email: typed ?? (await onlyAdministrator(session)) });
    const { hashed, generated } = await obtainPassword(session, options);
    await report(session, options, async (change) => {
      const user_id = await appointAdministrator(change, { email, password_hash: hashed.password_hash });
      const user = await getProfile(change.tx, user_id);
      await clearUserBlocks(change, session.throttle, user);
      await resetFactors(change, user);
      return { email, password: generated };
    });
  });
}

async function onlyAdministrator({ db }: Session): Promise<string> {
  const where = { email: { not: null }, roles: { some: { role: { is_system: true } } } };
  const addresses = (await db.user.findMany({ where, take: 10 })).flatMap(({ email }) => email ?? []);
  const [only, other] = addresses;
  if (only && !other) return only;
  throw new OperatorError(
    `Name the address to recover.${only ? ` Among the administrators are ${addresses.join(', ')}.` : ''}`,
  );
}
