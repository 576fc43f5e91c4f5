export interface Finding {
  check: string;
  /** A warning leaves the host able to serve. */
  state: "ok" | "warning" | "failed";
  detail: string;
  /** How to mend it. Null when all is well. */
  advice: string | null;
}

export const ok = (check: string, detail: string): Finding => ({ check, state: "ok", detail, advice: null });

export function warning(check: string, detail: string, advice: string): Finding {
  return { check, state: "warning", detail, advice };
}

export function failed(check: string, detail: string, advice: string): Finding {
  return { check, state: "failed", detail, advice };
}
