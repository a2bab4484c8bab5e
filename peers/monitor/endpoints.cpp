#include "peers/monitor/endpoints.hpp"

#include <arpa/inet.h>

#include "peers/common/net/listen_entries.hpp"
#include "peers/monitor/metrics.hpp"
#include "xseg/os/error.hpp"

namespace monitor {
namespace {

// The status page's files: the name and the text of each.
constexpr auto kFiles = std::to_array<std::pair<std::string_view, std::string_view>>({
#include "page.inc"
});

std::string_view type_of(std::string_view name) {
  if (name.ends_with(".js")) return "text/javascript; charset=utf-8";
  return name.ends_with(".css") ? "text/css; charset=utf-8" : "text/html; charset=utf-8";
}

bool is_get_or_head(const http::Request& request) {
  return request.method == "GET" || request.method == "HEAD";
}

http::Response health_response(const std::optional<std::string>& failure) {
  return {failure ? 503 : 200, failure.value_or("ok") + '\n'};
}

}  // namespace

Needs needs_of(const http::Request& request) {
  if (!is_get_or_head(request)) return {};
  if (request.path == "/status.json") return {.probe = true, .survey = true};
  return {.probe = request.path == "/healthz" || request.path == "/readyz"};
}

bool is_addressed_to_loopback(const http::Request& request) {
  try {
    const std::string host = net::Address::split(request.host, net::kHttpPort).first;
    in_addr ip{};
    return host == "localhost" || host == "::1" ||
           (::inet_pton(AF_INET, host.c_str(), &ip) == 1 && host.starts_with("127."));
  } catch (const xseg::Error&) {
    return false;
  }
}

http::Response response_to(const http::Request& request, const xseg::Segment& segment,
                           const Observations& observed, KeyAccess keys) {
  const std::string& path = request.path;
  if (!is_get_or_head(request)) return {405, "Nothing here can be changed. Use GET.\n"};
  if (path == "/metrics")
    return {200, metrics_of(segment, observed.survey[Topic::kReserves]), kMetricsType};
  if (path == "/healthz") return health_response(observed.health.unhealthy);
  if (path == "/readyz") return health_response(observed.health.unready);
  if (path == "/status.json") return {200, status_of(segment, observed, keys), "application/json"};
  for (const auto& [name, text] : kFiles) {
    if ((path == "/" ? "/index.html" : path) == '/' + std::string(name))
      return {200, std::string(text), type_of(name)};
  }
  return {404, "There is /, /metrics, /healthz, /readyz and /status.json.\n"};
}

}  // namespace monitor
