#include "peers/frontend/watch/logger.hpp"

#include <fmt/format.h>

#include "peers/common/bytes/escape.hpp"
#include "peers/common/items/outage.hpp"
#include "peers/common/items/topics.hpp"
#include "peers/frontend/command_timer.hpp"
#include "peers/frontend/counters.hpp"

namespace frontend::watch {
namespace {

using bytes::uri_encoded;
using xseg::Op;
using xseg::Status;

// A larger batch is published before its round ends.
constexpr size_t kBatchBytes = size_t{32} << 10;

std::string underscored(std::string_view words) {
  std::string word(words);
  std::ranges::replace(word, ' ', '_');
  return word;
}

// memcached's words for the statuses that it has are the same.
std::string status_word(const Answer& answer, std::string_view if_ok) {
  if (answer.status() == Status::kOk) return std::string(if_ok);
  return underscored(
      name_of(items::is_outage_miss(answer.result) ? Status::kUnavailable : answer.status()));
}

bool is_local(const Client& client) {
  return client.address.family == clients::Address::Family::kUnix;
}

std::string address_fields(const Client& client) {
  return fmt::format("rip={} rport={}", client.address.host(),
                     is_local(client) ? 0 : client.address.port);
}

std::string_view transport_of(const Client& client) { return is_local(client) ? "local" : "tcp"; }

xseg::Seconds seconds_between(xseg::Seconds from, xseg::Seconds to) {
  return to - std::min(from, to);
}

}  // namespace

template <typename... Fields>
void Logger::append(Kind kind, fmt::format_string<Fields...> format, Fields&&... fields) {
  const int64_t now_us = segment_.now_ns() / 1000;
  const uint64_t gid = hub_.next_gid();
  fmt::memory_buffer line;
  fmt::format_to(fmt::appender(line), "ts={}.{:06} gid={} ", now_us / 1'000'000, now_us % 1'000'000,
                 gid);
  fmt::format_to(fmt::appender(line), format, std::forward<Fields>(fields)...);
  line.push_back('\n');
  batch_.text.append(line.data(), line.size());
  batch_.lines.push_back({kind, gid, line.size()});
}

template <typename... Fields>
void Logger::log(Kind kind, fmt::format_string<Fields...> format, Fields&&... fields) {
  append<Fields...>(kind, format, std::forward<Fields>(fields)...);
  if (batch_.text.size() >= kBatchBytes) publish();
}

void Logger::log_answer(const Client& client, const Answer& answer, const xseg::Command& command) {
  if (answer.format.too_large) return log_too_large(client, Op::kSet, answer.key);
  if (stores_value(answer.op)) return log_store(client, answer, command);
  const bool is_delete = answer.op == Op::kDelete;
  const bool is_flush = xseg::is_flush(answer.op);
  if (!is_flush) log_fetch(client, answer);
  if ((is_delete || is_flush) && answer.status() == Status::kOk) log_deletion(client, answer);
}

void Logger::log_fetch(const Client& client, const Answer& answer) {
  if (!is_watched(kFetchers)) return;
  const xseg::Result& result = answer.result;
  const bool is_found = result.status == Status::kOk && !result.has(xseg::kCreated);
  const bool is_counter = answer.op == Op::kIncrement || answer.op == Op::kDecrement;
  const uint64_t size = is_counter ? std::to_string(result.number).size()
                                   : std::max<uint64_t>(result.number, result.value.size());
  log(kFetchers, "type=item_get key={} status={} clsid={:d} cfd={} size={} {}",
      uri_encoded(answer.key), status_word(answer, is_found ? "found" : "not_found"), is_found,
      client.fd, is_found ? size : 0, address_fields(client));
}

void Logger::log_store(const Client& client, const Answer& answer, const xseg::Command& command) {
  if (!is_watched(kMutations)) return;
  const bool has_joined = joins_value(answer.op) && answer.result.status == Status::kOk;
  const uint64_t size =
      std::max<uint64_t>(has_joined ? answer.result.number : 0, command.value.size());
  log(kMutations, "type=item_store key={} status={} cmd={} ttl={} clsid=1 cfd={} size={} {}",
      uri_encoded(answer.key), status_word(answer, "stored"), name_of(answer.op),
      seconds_between(answer.now, command.expiry), client.fd, size, address_fields(client));
}

void Logger::log_too_large(const Client& client, Op op, std::string_view key) {
  if (!is_watched(kMutations)) return;
  log(kMutations, "type=item_store key={} status=too_large cmd={} ttl=0 clsid=0 cfd={} size=0 {}",
      uri_encoded(key), name_of(op), client.fd, address_fields(client));
}

void Logger::log_deletion(const Client& client, const Answer& answer) {
  if (!is_watched(kDeletions)) return;
  if (answer.op != Op::kDelete) {
    return log(kDeletions, "type=flush prefix={} cfd={} {}", uri_encoded(answer.key), client.fd,
               address_fields(client));
  }
  log(kDeletions, "type=deleted key={} cmd={} clsid=1 size={} cfd={} {}", uri_encoded(answer.key),
      answer.format.verb == 'd' ? "md" : "delete", answer.result.number, client.fd,
      address_fields(client));
}

void Logger::log_malformed(const Client& client, std::string_view error, std::string_view command) {
  if (!is_watched(kMalformed)) return;
  log(kMalformed, "type=malformed error={} command={} cfd={} {}",
      uri_encoded(error.substr(0, kShownBytes)), uri_encoded(command.substr(0, kShownBytes)),
      client.fd, address_fields(client));
}

void Logger::log_opened(const Client& client) {
  if (!is_watched(kConnections)) return;
  log(kConnections, "type=conn_new {} transport={} cfd={}", address_fields(client),
      transport_of(client), client.fd);
}

void Logger::log_closed(const Client& client, std::string_view reason, std::string_view tls_error) {
  if (!is_watched(kConnections)) return;
  if (!tls_error.empty()) {
    log(kConnections, "type=conntlserr fd={} msg={}", client.fd,
        uri_encoded(tls_error.substr(0, kShownBytes)));
  }
  log(kConnections, "type=conn_close {} transport={} reason={} cfd={}", address_fields(client),
      transport_of(client), reason, client.fd);
}

uint64_t Logger::send_evictions(Hub::Subscription& to, uint64_t cursor, std::string_view page) {
  flush();
  const xseg::Seconds now = segment_.now();
  const uint64_t next =
      items::ScanPage::read(page, [&](const items::ScannedItem& item, std::string_view key) {
        append(kEvictions, "type=eviction key={} fetch={} ttl={} la={} clsid=1 size={}",
               uri_encoded(key), (item.marks & xtypes::kFetched) != 0 ? "yes" : "no",
               item.expiry == xseg::kNever ? -1 : int64_t{seconds_between(now, item.expiry)},
               seconds_between(item.last_access, now), item.value_size);
      });
  const uint64_t lost = cursor == 0 ? 0 : next - std::min(next, cursor + batch_.lines.size());
  counters_.add(Counter("log_worker_dropped"), lost);
  finish_batch(hub_.send(to, batch_, lost));
  return next;
}

void Logger::send_hand_over(Hub::Subscription& to) {
  flush();
  append(kNotices, "type=handover");
  finish_batch(hub_.send(to, batch_, 0));
}

void Logger::trim() {
  if (hub_.kinds() == 0 && batch_.lines.capacity() != 0) std::exchange(batch_, {});
}

void Logger::publish() { finish_batch(hub_.publish(batch_)); }

void Logger::finish_batch(Hub::Delivery delivery) {
  counters_.add(Counter("log_worker_written"), batch_.lines.size());
  counters_.add(Counter("log_watcher_sent"), delivery.sent);
  counters_.add(Counter("log_watcher_skipped"), delivery.skipped);
  batch_.lines.clear();
  batch_.text.clear();
}

}  // namespace frontend::watch
