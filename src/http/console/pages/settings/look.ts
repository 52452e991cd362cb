import { findTenantSettings, tenantSettingsSchema } from '../../../../core/directory/tenant-settings.ts';
import { contentSecurityPolicy } from '../../../headers.ts';
import type { Fields } from '../../../input.ts';
import type { Brand } from '../../../pages.ts';
import type { ConsolePage } from '../../page.ts';
import { settingsPage } from './frame.ts';

export const lookPage = settingsPage(
  '/look',
  (settings) => [
    {
      inputs: [
        {
          kind: 'text',
          name: 'friendly_name',
          label: 'Name',
          value: settings.friendly_name,
          hint: 'Also used in mail, texts and authenticator apps.',
        },
        {
          kind: 'text',
          name: 'picture_url',
          label: 'Logo URL',
          value: settings.picture_url,
          placeholder: 'https://example.com/logo.svg',
          hint: 'Shown 48 pixels high, on light and on dark.',
        },
        {
          kind: 'colour',
          name: 'primary_color',
          label: 'Colour',
          value: settings.primary_color,
          placeholder: '#2f54d4',
          hint: 'For buttons and links. Their text is kept readable.',
        },
      ],
    },
  ],
  {
    after: async (visit) => [
      {
        kind: 'preview',
        title: 'Preview',
        about: 'To change the templates or the wording too, set VIEWS_DIR.',
        src: visit.url(previewPage.path),
      },
    ],
  },
);

/** The real login template, with what has been typed in place of what is saved. What is not valid yet is ignored. */
export const previewPage: ConsolePage = {
  path: '/settings/preview',
  scopes: ['read:tenant_settings'],
  async view({ db, request, reply, pages }) {
    const saved = await findTenantSettings(db);
    const typed = (name: keyof Brand): string =>
      tenantSettingsSchema.shape[name].safeParse((request.query as Fields)[name]).data ?? saved[name];
    const brand = {
      friendly_name: typed('friendly_name'),
      picture_url: typed('picture_url'),
      primary_color: typed('primary_color'),
    };
    reply.raw.setHeader('x-frame-options', 'SAMEORIGIN');
    // Sandboxed, so that its form sends nothing anywhere.
    reply.raw.setHeader(
      'content-security-policy',
      `${contentSecurityPolicy({ image: brand.picture_url, framedBy: "'self'" })}; sandbox allow-same-origin allow-scripts`,
    );
    return pages.render(
      'login',
      {
        action: '#',
        csrf: '',
        app: 'Your app',
        email: '',
        takesUsername: false,
        takesPassword: true,
        routesByDomain: false,
        forgotUrl: '#',
        otherWays: [],
      },
      brand,
    );
  },
};
