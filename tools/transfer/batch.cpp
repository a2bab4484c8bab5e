#include "tools/transfer/batch.hpp"

#include <fmt/format.h>

#include "peers/common/bytes/base64.hpp"
#include "peers/common/memcached/error_lines.hpp"
#include "xseg/limits.hpp"

namespace skerry::transfer {

using xseg::Result;
using xseg::Status;

bool can_be_encoded(std::string_view key) {
  return bytes::to_base64(key).size() <= xseg::limits::kKeyBytes;
}

bool is_error_line_of(const Result& result, std::initializer_list<Status> statuses) {
  if (result.status != Status::kServerError) return false;
  const std::string line = std::string(result.value) + "\r\n";
  return std::ranges::any_of(
      statuses, [&](Status status) { return line == memcached::error_line_of(status); });
}

void log_failure(const BatchItem& item, const Client& server, const Result& answer,
                 Progress& progress) {
  const std::string_view text = answer.value.empty() ? name_of(answer.status) : answer.value;
  progress.log_failure(item.key, fmt::format("{} says {}", server.name(), xseg::quoted(text)));
}

bool fail(BatchItem& item, const Client& server, const Result& answer, Progress& progress) {
  item.outcome = Outcome::kFailed;
  log_failure(item, server, answer, progress);
  return false;
}

bool check_found(BatchItem& item, const Client& source, const Result& found, Progress& progress) {
  if (found.status != Status::kOk && found.status != Status::kNotFound)
    return fail(item, source, found, progress);
  const bool has_expired = found.expiry != xseg::kNever && found.expiry <= source.now();
  if (found.status == Status::kNotFound || has_expired) {
    item.outcome = Outcome::kGone;
    return false;
  }
  if (memcached::client::can_be_copied(found)) return true;
  item.outcome = Outcome::kStale;
  return false;
}

}  // namespace skerry::transfer
