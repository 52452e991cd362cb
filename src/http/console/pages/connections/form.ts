// A connection's settings as a form, and back.
import { InvalidInput } from '../../../../core/directory/faults.ts';
import { optionsOfStrategy, type Strategy } from '../../../../core/directory/strategies.ts';
import { SECRET_OPTIONS, type UpstreamOptions } from '../../../../core/directory/upstream-options.ts';
import type { Upstream, UpstreamChanges } from '../../../../core/directory/upstream-schema.ts';
import { type Group, type Input, optionsOf } from '../../blocks.ts';
import type { Visit } from '../../page.ts';

type Option = keyof UpstreamOptions;
type Look = [label: string, hint?: string, kind?: 'switch' | 'lines' | 'long' | 'json' | Record<string, string>];

const LOOKS: Record<Option, Look> = {
  client_id: ['Client ID', 'What the provider calls Keystead.'],
  client_secret: ['Client secret'],
  scope: ['Scopes', 'Separated by spaces.'],
  discovery_url: ['Discovery URL', 'Ends in /.well-known/openid-configuration. Or give the issuer alone.'],
  issuer: ['Issuer', 'The name that the provider gives itself.'],
  authorizationURL: ['Authorization URL'],
  tokenURL: ['Token URL'],
  userinfo_endpoint: ['Profile URL', 'Answers the access token with the user, as JSON.'],
  token_endpoint_auth_method: [
    'The secret is sent',
    undefined,
    { '': 'As the provider says', client_secret_post: 'In the body', client_secret_basic: 'In a header' },
  ],
  pkce_enabled: ['Use PKCE', undefined, 'switch'],
  own_callback: ['A callback of its own', 'For a provider that somebody else runs, such as a customer.', 'switch'],
  team_id: ['Team ID'],
  kid: ['Key ID'],
  app_secret: ['Private key', 'The contents of the .p8 file.'],
  tenant_domain: ['Tenant', 'Its ID, or a domain such as example.onmicrosoft.com.'],
  useCommonEndpoint: ['Take accounts of any organisation', undefined, 'switch'],
  userid_attribute: ['Users are known by', undefined, { '': 'The usual claim', oid: 'oid', sub: 'sub' }],
  metadataUrl: ['Metadata URL', 'The identity provider’s. Or paste its metadata, or give its URL and certificate.'],
  metadataXml: ['Metadata', undefined, 'long'],
  signInEndpoint: ['Sign-in URL'],
  signingCert: ['Signing certificate', undefined, 'long'],
  entityId: ['Keystead’s entity ID', 'By default the URL of its metadata.'],
  user_id_attribute: ['The attribute that names a user', 'By default the NameID.'],
  url: ['Server', 'ldaps://HOST, or ldap://HOST for StartTLS.'],
  base_dn: ['Base DN', 'Where to look for users and groups.'],
  bind_dn: ['Bind DN', 'The account that searches.'],
  bind_password: ['Bind password'],
  ca_certificate: ['Certificate authority', 'For a server whose certificate is not publicly trusted.', 'long'],
  user_filter: ['User filter', 'Such as (uid={username}).'],
  group_filter: ['Group filter', 'Such as (member={dn}), for a server without memberOf.'],
  fieldsMap: ['Claim map', 'Such as {"email": "mail", "groups": "teams"}.', 'json'],
  domain_aliases: ['Email domains', 'One on each line. Their addresses lead here, and count as verified.', 'lines'],
  disable_signup: ['Only existing users', 'An account that no user has is turned away.', 'switch'],
  set_user_root_attributes: [
    'Names are taken from the provider',
    undefined,
    { '': 'At each login', on_first_login: 'At the first login', never_on_login: 'Never' },
  ],
};

function inputOf(option: Option, stored: UpstreamOptions): Input {
  const [label, hint, kind] = LOOKS[option];
  const base = { name: `options.${option}`, label, hint };
  const value = option === 'pkce_enabled' ? (stored[option] ?? true) : stored[option];
  if (SECRET_OPTIONS.some((secret) => secret === option))
    return { ...base, kind: 'password', hint: value ? 'It is set. Leave this empty to keep it.' : hint };
  if (typeof kind === 'object')
    return { ...base, kind: 'select', value: String(value ?? ''), options: optionsOf(kind) };
  return { ...base, kind: kind ?? 'text', value: kind ? value : [value].flat().join(' ') } as Input;
}

export function connectionGroups(strategy: Strategy, stored?: Upstream): Group[] {
  const options = optionsOfStrategy(strategy);
  const users: Option[] = ['domain_aliases', 'fieldsMap', 'disable_signup', 'set_user_root_attributes'];
  const inputs = (names: Option[]): Input[] => names.map((option) => inputOf(option, stored?.options ?? {}));
  return [
    { title: 'The provider', inputs: inputs(options.filter((option) => !users.includes(option))) },
    {
      title: 'Its users',
      inputs: [
        { kind: 'text', name: 'display_name', label: 'What the button calls it', value: stored?.display_name },
        { kind: 'switch', name: 'show_as_button', label: 'Show a button', value: stored?.show_as_button ?? true },
        ...inputs(users.filter((option) => options.includes(option))),
        {
          kind: 'lines',
          name: 'group_roles',
          label: 'Roles for groups',
          hint: 'One on each line, as GROUP -> ROLE. They are given and taken away at each login.',
          value: stored?.group_roles.map(({ group, role }) => `${group} -> ${role}`),
        },
      ],
    },
  ];
}

export interface Typed extends Omit<UpstreamChanges, 'group_roles'> {
  group_roles?: string[];
}

export function asChanges(visit: Visit, { group_roles, options = {}, ...settings }: Typed): UpstreamChanges {
  const pairs = group_roles?.map((line, index) => {
    const [group = '', role] = line.split(/ -> (.*)/);
    if (!role) throw new InvalidInput(['group_roles', index], 'must be GROUP -> ROLE');
    return { group, role };
  });
  return {
    ...settings,
    ...(pairs && { group_roles: pairs }),
    options: {
      ...options,
      // The whole of it, where other JSON inputs send what has changed.
      ...(options.fieldsMap && { fieldsMap: JSON.parse(visit.posted('options.fieldsMap').trim() || '{}') }),
      // A box for a password drops line breaks.
      ...(options.app_secret && { app_secret: options.app_secret.replace(/\s*(-----[A-Z ]+-----)\s*/g, '\n$1\n') }),
    },
  };
}
