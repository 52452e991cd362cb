import AxeBuilder from '@axe-core/playwright';
import { expect, test } from 'vitest';
import { describeInChromium, useChromium } from '../support/chromium.ts';
import { useKeystead } from '../support/keystead.ts';
import { ALL_ROUTES } from '../support/management.ts';

const keystead = await useKeystead(null);
const newPage = useChromium();

test('the OpenAPI document has every route, with its scopes and the limits of its schemas', async () => {
  const { paths, servers } = (await keystead.get('/api/openapi.json')).body;
  const operations = Object.values(paths).flatMap((methods) => Object.values(methods));
  expect(new Set(operations.map(({ operationId }) => operationId)).size).toBe(ALL_ROUTES.length);
  expect(servers).toEqual([{ url: `${keystead.issuer}api/v2` }]);
  expect(paths['/clients'].post).toMatchObject({
    security: [{ oauth: ['create:clients'] }],
    requestBody: {
      required: true,
      content: { 'application/json': { schema: { required: ['name'], properties: { name: { maxLength: 255 } } } } },
    },
    responses: { 201: {} },
  });
  expect(paths['/users/{id}/roles'].get.parameters.map(({ name }) => name)).toEqual(
    expect.arrayContaining(['id', 'page', 'take']),
  );
});

describeInChromium('the page', () => {
  test.each(['light', 'dark'])('shows every route, and is accessible, in %s', async (colorScheme) => {
    const page = await newPage({ colorScheme, viewport: { width: 375, height: 800 } });
    await page.goto(`${keystead.url}/api/docs`);
    expect(await page.locator('details').count()).toBe(ALL_ROUTES.length);
    await page.getByText('Create a client', { exact: true }).click();
    expect(await page.locator('details[open]').innerText()).toMatch(/create:clients.*refresh_token\.leeway/s);
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(375);
    expect((await new AxeBuilder({ page }).analyze()).violations).toEqual([]);
  });
});
