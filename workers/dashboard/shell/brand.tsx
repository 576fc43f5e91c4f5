import type { ReactNode } from "react";

export function Brand(): ReactNode {
  return (
    <span className="brand">
      <svg width="22" height="22" viewBox="0 0 24 24" aria-hidden="true">
        <rect width="24" height="24" rx="6" />
        <path d="M6.5 7.5h7M10.5 12h7M6.5 16.5h4m4 0h3" strokeWidth="2.2" strokeLinecap="round" />
      </svg>
      Laneway
    </span>
  );
}
