import { Store } from "../parts/store.ts";

export type Theme = "system" | "light" | "dark";

const KEY = "laneway-theme";
const systemDark = matchMedia("(prefers-color-scheme: dark)");

/** A new object at each change of colours, for the charts, which paint theirs on a canvas. */
export const theme = new Store<{ chosen: Theme }>({ chosen: "system" });

export function chooseTheme(chosen: Theme): void {
  apply(chosen);
  storage()?.setItem(KEY, chosen);
}

export function restoreTheme(): void {
  const stored = storage()?.getItem(KEY);
  apply(stored === "light" || stored === "dark" ? stored : "system");
  systemDark.addEventListener("change", () => apply(theme.value.chosen));
}

function apply(chosen: Theme): void {
  document.documentElement.dataset.theme = chosen;
  theme.set({ chosen });
}

/** A browser that blocks site data throws at the mere mention of it. */
function storage(): Storage | null {
  try {
    return localStorage;
  } catch {
    return null;
  }
}
