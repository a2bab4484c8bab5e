#include "peers/common/ring_store/etcd_gateway.hpp"

#include <fmt/core.h>
#include <httplib.h>
#include <nlohmann/json.hpp>

#include "peers/common/net/address.hpp"
#include "peers/common/security/tls_context.hpp"
#include "xseg/command_line.hpp"
#include "xseg/os/text_file.hpp"

namespace ring {
namespace {

constexpr uint16_t kEtcdPort = 2379;

std::string words_for(httplib::Error error) {
  switch (error) {
    case httplib::Error::Connection:
    case httplib::Error::ConnectionTimeout:
      return "cannot be reached";
    case httplib::Error::SSLConnection:
      return "failed the TLS handshake";
    case httplib::Error::SSLLoadingCerts:
      return "cannot be checked, since the authority's file has no certificate";
    case httplib::Error::SSLServerVerification:
      return "has a certificate from another authority, or for another name";
    default:
      return "did not answer. Is it etcd, and does it want TLS or a certificate?";
  }
}

// Empty unless it has one.
std::string text_in(const nlohmann::json& object, const char* name) {
  const auto field = object.find(name);
  return field != object.end() && field->is_string() ? field->get<std::string>() : "";
}

}  // namespace

struct EtcdGateway::Answer {
  nlohmann::json body{};
  std::string failure{};  // Empty for a success.
  bool may_have_run = false;
  bool needs_login = false;
};

EtcdGateway::EtcdGateway(std::string_view servers, StoreSettings settings)
    : settings_(std::move(settings)) {
  if (settings_.ca_cert.empty() && !(settings_.cert + settings_.key).empty()) {
    throw xseg::UsageError("a certificate for etcd needs etcd's authority too, which turns TLS on");
  }
  if (settings_.cert.empty() && !settings_.key.empty()) {
    throw xseg::UsageError("a key for etcd needs its certificate");
  }
  if (!settings_.ca_cert.empty()) xseg::open_to_read(settings_.ca_cert);
  for (const std::string_view place : xseg::split_at_commas(servers))
    add_server(std::string(place));
}

EtcdGateway::~EtcdGateway() = default;

void EtcdGateway::add_server(const std::string& place) {
  const auto [host, port] = net::Address::split(place, kEtcdPort);
  if (host.empty()) throw xseg::UsageError("a host is missing in " + xseg::quoted(settings_.place));
  std::unique_ptr<httplib::ClientImpl> client;
  if (settings_.ca_cert.empty()) {
    client = std::make_unique<httplib::ClientImpl>(host, port);
  } else {
    auto secured = std::make_unique<httplib::SSLClient>(host, port);
    if (!secured->is_valid()) throw xseg::Error("cannot start OpenSSL");
    secured->set_ca_cert_path(settings_.ca_cert);
    security::TlsSettings identity;
    identity.chain_cert = settings_.cert;
    identity.key = settings_.key;
    if (!settings_.cert.empty()) use_identity(secured->ssl_context(), identity, settings_.files);
    client = std::move(secured);
  }
  client->set_connection_timeout(settings_.timeout);
  client->set_read_timeout(settings_.timeout);
  client->set_write_timeout(settings_.timeout);
  client->set_keep_alive(true);
  client->set_tcp_nodelay(true);
  servers_.push_back({xseg::quoted(place), std::move(client)});
}

nlohmann::json EtcdGateway::call(const std::string& path, const nlohmann::json& request,
                                 bool is_repeatable) {
  std::string failures;
  for (size_t tries = 0; tries < servers_.size(); ++tries) {
    Server& server = servers_[current_];
    Answer answer = call_as_user(server, path, request);
    if (answer.failure.empty()) return std::move(answer.body);
    failures += fmt::format("{}etcd at {} {}", tries == 0 ? "" : "; ", server.name, answer.failure);
    current_ = (current_ + 1) % servers_.size();
    if (answer.may_have_run && !is_repeatable) break;
  }
  throw xseg::Error(failures);
}

EtcdGateway::Answer EtcdGateway::call_as_user(Server& server, const std::string& path,
                                              const nlohmann::json& request) const {
  if (settings_.user.empty() || !server.token.empty()) {
    Answer answer = post(server, path, request);
    if (settings_.user.empty() || !answer.needs_login) return answer;
    server.token.clear();
  }
  Answer login = post(server, "/v3/auth/authenticate",
                      {{"name", settings_.user}, {"password", settings_.password}});
  login.may_have_run = false;
  server.token = text_in(login.body, "token");
  return login.failure.empty() ? post(server, path, request) : login;
}

EtcdGateway::Answer EtcdGateway::post(Server& server, const std::string& path,
                                      const nlohmann::json& request) {
  httplib::Headers headers;
  if (!server.token.empty()) headers.emplace("Authorization", server.token);
  const std::string text = request.dump(-1, ' ', false, nlohmann::json::error_handler_t::replace);
  const httplib::Result result = server.client->Post(path, headers, text, "application/json");
  if (!result) {
    using enum httplib::Error;
    const httplib::Error error = result.error();
    return {.failure = words_for(error),
            .may_have_run = error != Connection && error != ConnectionTimeout &&
                            error != SSLConnection && error != SSLServerVerification};
  }
  nlohmann::json body = nlohmann::json::parse(result->body, nullptr, false);
  if (result->status == 200 && body.contains("header")) return {.body = std::move(body)};
  std::string said = text_in(body, "message");
  if (said.empty()) said = xseg::trimmed(std::string_view(result->body).substr(0, 200));
  const bool needs_login = result->status == 401 || said.ends_with("revision of auth store is old");
  return {.failure = fmt::format("says {} {}", result->status, xseg::quoted(said)),
          .may_have_run = !needs_login,
          .needs_login = needs_login};
}

}  // namespace ring
