/** The route that an app writes around a library that only verifies. `scopesOf` rejects for a bad token. */
export function bearerRoute(scopesOf) {
  return async (request, response) => {
    const scopes = await scopesOf(request.get('authorization')?.replace('Bearer ', '')).catch(() => undefined);
    if (!scopes) return response.sendStatus(401);
    return response.sendStatus(scopes.includes('read:messages') ? 200 : 403);
  };
}
