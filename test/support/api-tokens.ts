import { BANK } from './tenant.ts';

/** The tokens that every API library is tried with, for a route that needs read:messages. */
export async function apiTokens(keystead) {
  const tokenFor = async (request) => (await keystead.passwordToken(request)).body;
  const { access_token: user, id_token } = await tokenFor();
  const machine = (await keystead.machineToken()).body.access_token;
  const lacking = (await tokenFor({ username: (await keystead.addUser({ roles: [] })).email })).access_token;
  const tampered = [user.split('.')[0], lacking.split('.')[1], user.split('.')[2]].join('.');
  const otherAudience = (await tokenFor({ audience: BANK, scope: 'view:balance' })).access_token;
  return { user, machine, lacking, good: [user, machine], bad: [undefined, tampered, otherAudience, id_token] };
}
