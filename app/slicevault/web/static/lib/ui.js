// Preact, with templates that need no build step. A value in a template is always text, never markup.
import htm from "../vendor/htm.js";
import { h } from "../vendor/preact.js";

export const html = htm.bind(h);
export { createContext, render } from "../vendor/preact.js";
export * from "../vendor/preact-hooks.js";
