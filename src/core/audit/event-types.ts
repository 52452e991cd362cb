/** Each kind of event, with its code in Auth0's log and the category by which a webhook chooses it. */
export const EVENT_TYPES = {
  change: { code: 'sapi', category: 'management.success' },
  refusedCall: { code: 'fapi', category: 'management.fail' },
  login: { code: 's', category: 'auth.login.success' },
  failedLogin: { code: 'f', category: 'auth.login.fail' },
  wrongPassword: { code: 'fp', category: 'auth.login.fail' },
  unknownUser: { code: 'fu', category: 'auth.login.fail' },
  throttledAccount: { code: 'limit_wc', category: 'auth.login.fail' },
  throttledNetwork: { code: 'limit_mu', category: 'auth.login.fail' },
  silentLogin: { code: 'ssa', category: 'auth.silent_auth.success' },
  failedSilentLogin: { code: 'fsa', category: 'auth.silent_auth.fail' },
  logout: { code: 'slo', category: 'auth.logout.success' },
  codeExchange: { code: 'seacft', category: 'auth.token_exchange.success' },
  failedCodeExchange: { code: 'feacft', category: 'auth.token_exchange.fail' },
  machineExchange: { code: 'seccft', category: 'auth.token_exchange.success' },
  failedMachineExchange: { code: 'feccft', category: 'auth.token_exchange.fail' },
  passwordExchange: { code: 'sepft', category: 'auth.token_exchange.success' },
  failedPasswordExchange: { code: 'fepft', category: 'auth.token_exchange.fail' },
  refreshExchange: { code: 'sertft', category: 'auth.token_exchange.success' },
  failedRefreshExchange: { code: 'fertft', category: 'auth.token_exchange.fail' },
  refreshTokenReuse: { code: 'ferrt', category: 'auth.token_exchange.fail' },
  refreshTokenRevoked: { code: 'srrt', category: 'other' },
} as const;

export type EventType = keyof typeof EVENT_TYPES;
