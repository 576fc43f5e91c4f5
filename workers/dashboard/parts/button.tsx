import { LoaderCircle, type LucideIcon } from "lucide-react";
import type { ComponentProps, ReactNode } from "react";

interface ButtonProps extends ComponentProps<"button"> {
  look?: "primary" | "danger" | "quiet";
  icon?: LucideIcon;
  pending?: boolean;
}

export function Button({ look, icon: Icon, pending, children, onClick, ...rest }: ButtonProps): ReactNode {
  return (
    <button
      type="button"
      className={["button", look, children === undefined && "icon"].filter(Boolean).join(" ")}
      // A disabled button would drop the keyboard's focus.
      aria-disabled={pending || undefined}
      onClick={pending ? (event) => event.preventDefault() : onClick}
      {...rest}
    >
      {pending ? <LoaderCircle className="spin" /> : Icon && <Icon />}
      {children}
    </button>
  );
}
