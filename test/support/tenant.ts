export const MESSAGES = 'https://messages.example.com';
export const BANK = 'https://bank.example.com';
export const CALLBACK = 'http://localhost:3000/callback';
export const HOME = 'http://localhost:3000/';
export const PASSWORD = 'correct horse battery staple';
export const EDITOR = 'editor@example.com';
export const PUBLIC_CLIENTS = ['spa', 'native'];

export const secretOf = (clientId) => `secret-of-${clientId}-0123456789abcdef`;
export const permission = (permission_name, api = MESSAGES) => ({ resource_server_identifier: api, permission_name });

export function client(client_id, fields = {}) {
  const secret = PUBLIC_CLIENTS.includes(fields.app_type) ? {} : { client_secret: secretOf(client_id) };
  return {
    name: `The ${client_id} app`,
    client_id,
    ...secret,
    callbacks: [CALLBACK],
    allowed_logout_urls: [HOME],
    ...fields,
  };
}

/** What most tests run against. Sections in `extra` are added to it. */
export function tenant(extra = {}) {
  const base = {
    resourceServers: [
      {
        identifier: MESSAGES,
        token_lifetime: 3600,
        allow_offline_access: true,
        enforce_policies: true,
        token_dialect: 'access_token_authz',
        scopes: [
          { value: 'read:messages', description: 'Read your messages' },
          { value: 'write:messages', description: 'Send messages as you' },
          { value: 'admin:access', description: 'Administer the service' },
        ],
      },
      {
        identifier: BANK,
        token_dialect: 'rfc9068_profile_authz',
        scopes: [{ value: 'view:balance' }, { value: 'transfer:funds', require_mfa: true }],
      },
      { identifier: 'api1', include_roles: true, scopes: [{ value: 'full_access' }] },
    ],
    clients: [
      client('web'),
      client('spa', { app_type: 'spa', web_origins: ['http://localhost:5173'] }),
      client('partner', { is_first_party: false }),
      client('tool', { grant_types: ['password', 'refresh_token'] }),
      client('reporter', { app_type: 'non_interactive' }),
      client('messages-api', { grant_types: [], resource_server_identifier: MESSAGES }),
    ],
    clientGrants: [{ client_id: 'reporter', audience: MESSAGES, scope: ['read:messages', 'write:messages'] }],
    roles: [{ name: 'Editor', permissions: [permission('read:messages'), permission('write:messages')] }],
    users: [
      {
        email: EDITOR,
        user_id: 'editor',
        name: 'Sample Editor',
        email_verified: true,
        password: PASSWORD,
        roles: ['Editor'],
      },
    ],
  };
  for (const [section, entries] of Object.entries(extra)) base[section] = [...(base[section] ?? []), ...entries];
  return base;
}
