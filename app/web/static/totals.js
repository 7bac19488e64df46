const form = document.querySelector("form");
const status = document.querySelector("[role=status]");

// The sign-in link carries the token in its fragment, which is never sent to a server.
const linked = new URLSearchParams(location.hash.slice(1)).get("token");
if (linked) {
  sessionStorage.token = linked;
  history.replaceState(null, "", location.pathname);
}

const cell = (tag, textContent) => Object.assign(document.createElement(tag), { textContent });

async function refresh() {
  try {
    const headers = { Authorization: `Bearer ${sessionStorage.token ?? ""}` };
    const reply = await fetch("api/v1/stats", { headers, credentials: "omit" });
    const body = await reply.json();
    form.hidden = reply.status !== 401;
    status.textContent = reply.ok || !sessionStorage.token ? "" : body.detail;
    const rows = Object.entries(reply.ok ? body : {});
    document.querySelector("dl").replaceChildren(
      ...rows.flatMap(([name, value]) => [cell("dt", name.replaceAll("_", " ")), cell("dd", value.toLocaleString())]),
    );
  } catch {
    status.textContent = "The archive does not answer.";
  }
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  sessionStorage.token = form.token.value.trim();
  refresh();
});
setInterval(() => form.hidden && refresh(), 2000);
refresh();
