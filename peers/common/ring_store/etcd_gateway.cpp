#include "peers/common/ring_store/etcd_gateway.hpp"

#include <array>

#include <fmt/core.h>
#include <nlohmann/json.hpp>

#include "peers/common/net/address.hpp"
#include "peers/common/security/tls_context.hpp"
#include "xseg/command_line.hpp"
#include "xseg/os/text_file.hpp"

namespace ring {
namespace {

using Outcome = EtcdGateway::Outcome;

constexpr uint16_t kEtcdPort = 2379;
constexpr std::chrono::milliseconds kQuickTimeout{300};

// Errors are recognised by their text, which etcd keeps stable because its own client depends on
// it. Their HTTP statuses differ between versions.
constexpr std::string_view kAuthIsOff = "authentication is not enabled";

struct KnownError {
  std::string_view words{};
  std::string_view advice{};
  bool needs_login = false;
  Outcome outcome = Outcome::kRejected;
};

constexpr auto kKnownErrors = std::to_array<KnownError>({
    {.words = "user name is empty",
     .advice = "It needs a login. Give --etcd-user and --etcd-password-file.",
     .needs_login = true},
    {.words = "invalid auth token", .needs_login = true},
    {.words = "revision of auth store is old", .needs_login = true},
    {.words = "revision in header is old", .needs_login = true},  // The same, in early releases.
    {.words = "invalid user ID or password",
     .advice = "Check --etcd-user and --etcd-password-file."},
    {.words = "etcdserver: permission denied",
     .advice = "Give the --etcd-user a role that may read and write the key /skerry/NAME."},
    {.words = "CommonName of client",
     .advice = "With authentication on, etcd's JSON gateway refuses a client certificate that has "
               "a common name. Give --etcd-cert one with no CN, and log in with --etcd-user."},
    {.words = "404 page not found",
     .advice =
         "Its JSON gateway is switched off, or it is older than 3.4. Start etcd with "
         "--enable-grpc-gateway=true, or put enable-grpc-gateway: true in its --config-file."},
    {.words = "etcdserver: too many requests"},
    // etcd applies the write that takes it over its quota, and then answers with this error.
    {.words = "database space exceeded",
     .advice = "Compact and defragment etcd, or raise its --quota-backend-bytes. Then run "
               "`etcdctl alarm disarm`.",
     .outcome = Outcome::kMaybeApplied},
});

KnownError classify_error(long status, std::string_view message) {
  for (const KnownError& known : kKnownErrors) {
    if (message.find(known.words) != std::string_view::npos) return known;
  }
  // The gateway returns 408 or 499 for a cancelled call, and 429 for one that ran out of a
  // resource. Such a call may have been applied.
  const bool is_rejected = status / 100 == 4 && status != 408 && status != 429 && status != 499;
  return {.outcome = is_rejected ? Outcome::kRejected : Outcome::kUnknown};
}

// The value of a string field. Empty if the object has no such field.
std::string text_in(const nlohmann::json& object, const char* name) {
  const auto field = object.find(name);
  return field != object.end() && field->is_string() ? field->get<std::string>() : "";
}

std::optional<HttpClient::Tls> tls_of(const ListStoreSettings& settings) {
  if (settings.ca_cert.empty() && !(settings.cert + settings.key).empty()) {
    throw xseg::UsageError("a certificate for etcd needs etcd's authority too, which turns TLS on");
  }
  if (settings.cert.empty() && !settings.key.empty()) {
    throw xseg::UsageError("a key for etcd needs its certificate");
  }
  if (settings.ca_cert.empty()) return std::nullopt;
  // Check the files now. libcurl would notice a bad one only when it connects, and would not name
  // it.
  security::TlsSettings paths;
  paths.ca_cert = settings.ca_cert;
  paths.chain_cert = settings.cert;
  paths.key = settings.key;
  security::TlsContext::for_client(paths, settings.files);

  HttpClient::Tls tls{settings.files.read(settings.ca_cert)};
  if (settings.cert.empty()) return tls;
  tls.certificate = settings.files.read(settings.cert);
  tls.key = settings.key.empty() ? tls.certificate : settings.files.read(settings.key);
  return tls;
}

}  // namespace

struct EtcdGateway::Answer {
  nlohmann::json body{};
  std::string failure{};  // Empty for a success.
  Outcome outcome = Outcome::kUnknown;
  bool needs_login = false;
  bool is_auth_off = false;
};

EtcdGateway::EtcdGateway(std::string_view servers, ListStoreSettings settings)
    : settings_(std::move(settings)) {
  const std::optional<HttpClient::Tls> tls = tls_of(settings_);
  for (const std::string_view place : xseg::split_at_commas(servers)) {
    const auto [host, port] = net::Address::split(std::string(place), kEtcdPort);
    if (host.empty())
      throw xseg::UsageError("a host is missing in " + xseg::quoted(settings_.location));
    servers_.push_back({xseg::quoted(place), HttpClient(host, port, tls)});
  }
}

// A server in a zone that is cut off never answers, and one without a leader holds a read until it
// times out. So the servers are tried in quick turns, for as long as one could take.
std::optional<nlohmann::json> EtcdGateway::read_quickly(const std::string& path,
                                                        const nlohmann::json& request) {
  const Clock::time_point deadline = Clock::now() + settings_.timeout;
  for (size_t refusals = 0; refusals < servers_.size() && Clock::now() < deadline;
       current_ = (current_ + 1) % servers_.size()) {
    Server& server = servers_[current_];
    const Clock::time_point began = Clock::now();
    server.client.set_timeout(std::max(kQuickTimeout, 2 * last_read_took_));
    Answer answer = call_as_user(server, path, request, true);
    if (answer.failure.empty()) {
      note_read_since(began);
      return std::move(answer.body);
    }
    refusals = Clock::now() - began < kQuickTimeout / 2 ? refusals + 1 : 0;
  }
  return std::nullopt;
}

nlohmann::json EtcdGateway::call(const std::string& path, const nlohmann::json& request,
                                 bool is_repeatable) {
  if (is_repeatable && servers_.size() > 1) {
    if (std::optional<nlohmann::json> answer = read_quickly(path, request))
      return *std::move(answer);
  }
  std::string failures;
  for (size_t tries = 1;; ++tries) {
    Server& server = servers_[current_];
    server.client.set_timeout(settings_.timeout);
    const Clock::time_point began = Clock::now();
    Answer answer = call_as_user(server, path, request, is_repeatable);
    if (answer.failure.empty() && is_repeatable) note_read_since(began);
    if (answer.failure.empty()) return std::move(answer.body);
    failures += fmt::format("{}etcd at {} {}", tries == 1 ? "" : "; ", server.name, answer.failure);
    const bool may_go_on = is_repeatable || answer.outcome == Outcome::kNotSent;
    // Stay with a server that rejected a write: it works, and the others would answer the same.
    if (may_go_on || answer.outcome == Outcome::kUnknown)
      current_ = (current_ + 1) % servers_.size();
    if (!may_go_on || tries == servers_.size()) throw Failure(failures, answer.outcome);
  }
}

EtcdGateway::Answer EtcdGateway::call_as_user(Server& server, const std::string& path,
                                              const nlohmann::json& request,
                                              bool is_repeatable) const {
  if (settings_.user.empty() || server.token) {
    Answer answer = post(server, path, request, is_repeatable);
    if (settings_.user.empty() || !answer.needs_login) return answer;
    server.token.reset();
  }
  Answer login = post(server, "/v3/auth/authenticate",
                      {{"name", settings_.user}, {"password", settings_.password}}, true);
  if (!login.failure.empty() && !login.is_auth_off)
    return {.failure = login.failure, .outcome = Outcome::kNotSent};
  server.token = text_in(login.body, "token");
  return post(server, path, request, is_repeatable);
}

EtcdGateway::Answer EtcdGateway::post(Server& server, const std::string& path,
                                      const nlohmann::json& request, bool is_repeatable) {
  const std::string text = request.dump(-1, ' ', false, nlohmann::json::error_handler_t::replace);
  const HttpClient::Response response =
      server.client.post(path, text, server.token.value_or(""), is_repeatable);
  if (!response.failure.empty()) {
    // Log in again next time: an etcd that was restored from a snapshot never answers a request
    // whose token is newer than the snapshot.
    server.token.reset();
    return {.failure = response.failure,
            .outcome = response.was_sent ? Outcome::kUnknown : Outcome::kNotSent};
  }
  nlohmann::json body = nlohmann::json::parse(response.body, nullptr, false);
  if (response.status == 200 && body.contains("header")) return {.body = std::move(body)};
  std::string message = text_in(body, "message");
  if (message.empty()) message = xseg::trimmed(std::string_view(response.body).substr(0, 200));
  const KnownError known = classify_error(response.status, message);
  return {.failure = fmt::format("says {} {}{}{}", response.status, xseg::quoted(message),
                                 known.advice.empty() ? "" : ". ", known.advice),
          .outcome = known.outcome,
          .needs_login = known.needs_login,
          .is_auth_off = message.ends_with(kAuthIsOff)};
}

}  // namespace ring
