// Starts the dashboard: finds out who is signed in, and shows the pages or the sign-in form.
import { html, render, useEffect, useState } from "./lib/ui.js";
import { onSessionEnd } from "./lib/api.js";
import { Caller, resume, signIn, signOut, takeLinkedToken } from "./lib/session.js";
import { SignIn } from "./pages/sign-in.js";
import { Failure, Loading } from "./parts/states.js";
import { Shell } from "./shell.js";

function App() {
  const [state, setState] = useState({ starting: true });

  async function start(token) {
    try {
      setState({ caller: await (token ? signIn(token) : resume()) });
    } catch (error) {
      setState(error.status === 401 ? { notice: error.message } : { error, retry: () => start(token) });
    }
  }

  useEffect(() => {
    onSessionEnd(() => setState({ notice: "Your session has ended. Sign in again." }));
    addEventListener("hashchange", () => {
      const token = takeLinkedToken();
      if (token) start(token);
    });
    start(takeLinkedToken());
  }, []);

  if (state.starting) return html`<main class="alone"><${Loading} /></main>`;
  if (state.error) return html`<main class="alone"><${Failure} error=${state.error} retry=${state.retry} /></main>`;
  if (!state.caller) return html`<${SignIn} notice=${state.notice} done=${(caller) => setState({ caller })} />`;
  return html`<${Caller.Provider} value=${state.caller}>
    <${Shell} key=${state.caller.name} signOut=${() => signOut().then(() => setState({}))} />
  <//>`;
}

render(html`<${App} />`, document.getElementById("app"));
