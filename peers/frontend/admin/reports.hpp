#pragma once

// What the `stats` commands show, under memcached's names.

#include "peers/frontend/admin/commands.hpp"

namespace frontend::admin {

// `store` is the pipeline's answer to items::kStatsTopic.
AdminReply general_report(Context context, const items::Stats& store);
AdminReply settings_report(Context context, const items::Stats& store);
AdminReply items_report(Context context, const items::Stats& store);
AdminReply slabs_report(Context context, const items::Stats& store);
Errand connections_report(Context context);

}  // namespace frontend::admin
