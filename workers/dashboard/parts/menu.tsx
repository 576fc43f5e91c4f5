import { Ellipsis, type LucideIcon } from "lucide-react";
import { DropdownMenu } from "radix-ui";
import { type ReactNode, useRef } from "react";
import { Button } from "./button.tsx";

export interface MenuItem {
  label: string;
  icon?: LucideIcon;
  danger?: boolean;
  run(): void;
}

interface MenuProps {
  label: string;
  items: (MenuItem | false)[];
  pending?: boolean;
  trigger?: ReactNode;
}

export function Menu({ label, items, pending, trigger }: MenuProps): ReactNode {
  const chosen = useRef<MenuItem>(null);
  // Once the focus is back on the trigger, so that a dialog which the item opens can return it there.
  const runChosen = (): void => {
    const item = chosen.current;
    chosen.current = null;
    if (item) queueMicrotask(item.run);
  };
  return (
    // A modal menu adds a style element, which our policy forbids.
    <DropdownMenu.Root modal={false}>
      <DropdownMenu.Trigger asChild>
        {trigger ?? <Button look="quiet" icon={Ellipsis} aria-label={label} pending={pending} />}
      </DropdownMenu.Trigger>
      <DropdownMenu.Portal>
        <DropdownMenu.Content
          className="menu"
          align="end"
          sideOffset={4}
          collisionPadding={8}
          onCloseAutoFocus={runChosen}
        >
          {items.map(
            (item) =>
              item && (
                <DropdownMenu.Item
                  key={item.label}
                  className={item.danger ? "menu-item bad" : "menu-item"}
                  onSelect={() => {
                    chosen.current = item;
                  }}
                >
                  {item.icon && <item.icon />}
                  {item.label}
                </DropdownMenu.Item>
              ),
          )}
        </DropdownMenu.Content>
      </DropdownMenu.Portal>
    </DropdownMenu.Root>
  );
}
