import { html, useState } from "../lib/ui.js";
import { signIn } from "../lib/session.js";
import { useTask } from "../parts/actions.js";
import { Field, submitted } from "../parts/forms.js";

export function SignIn({ notice, done }) {
  const [error, setError] = useState();
  const [start, busy] = useTask(async ({ token }) => done(await signIn(token)), setError);
  const problem = error?.message ?? notice;
  return html`<main class="alone">
    <form class="card" onSubmit=${submitted(start)}>
      <h1 class="brand"><img src="static/icon.svg" alt="" />slicevault</h1>
      <${Field} label="Token" name="token" type="password" autocomplete="current-password" required autofocus />
      ${problem && html`<p class="problem" role="alert">${problem}</p>`}
      <button class="primary" aria-disabled=${busy}>Sign in</button>
      <small>
        The first start prints a sign-in link, and saves the admin's token as <code>admin-token</code> in the data folder.
      </small>
    </form>
  </main>`;
}
