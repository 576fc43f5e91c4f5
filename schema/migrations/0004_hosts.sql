ALTER TABLE `join_tokens` ADD `labels` text DEFAULT '{}' NOT NULL;--> statement-breakpoint
ALTER TABLE `join_tokens` ADD `allowed_models` text;--> statement-breakpoint
ALTER TABLE `join_tokens` ADD `requires_approval` integer DEFAULT false NOT NULL;--> statement-breakpoint
ALTER TABLE `join_tokens` ADD `owner_id` text;--> statement-breakpoint
ALTER TABLE `providers` ADD `approved` integer DEFAULT true NOT NULL;--> statement-breakpoint
ALTER TABLE `providers` ADD `allowed_models` text;--> statement-breakpoint
ALTER TABLE `providers` ADD `owner_id` text;--> statement-breakpoint
ALTER TABLE `providers` ADD `join_token_id` text;--> statement-breakpoint
ALTER TABLE `providers` ADD `intent` text;
