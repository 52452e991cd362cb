export const loginPage = (action) => `<!doctype html>
<title>Sign in</title>
<form method="post" action="${action}">
  <input name="username" autocomplete="username">
  <input name="password" type="password" autocomplete="current-password">
  <button>Continue</button>
</form>`;
