#include "peers/monitor/site.hpp"

#include <arpa/inet.h>

#include "peers/common/net/listen_entries.hpp"
#include "peers/monitor/metrics.hpp"
#include "xseg/os/error.hpp"

namespace monitor {
namespace {

struct File {
  std::string_view name;
  std::string_view text;
};

constexpr auto kFiles = std::to_array<File>({
#include "page.inc"
});

std::string_view type_of(std::string_view name) {
  if (name.ends_with(".js")) return "text/javascript; charset=utf-8";
  return name.ends_with(".css") ? "text/css; charset=utf-8" : "text/html; charset=utf-8";
}

bool only_reads(const http::Question& question) {
  return question.method == "GET" || question.method == "HEAD";
}

http::Answer verdict(const std::optional<std::string>& complaint) {
  return {complaint ? 503 : 200, complaint.value_or("ok") + '\n'};
}

}  // namespace

Need need_of(const http::Question& question) {
  if (!only_reads(question)) return Need::kNothing;
  if (question.path == "/status.json") return Need::kDetails;
  return question.path == "/healthz" || question.path == "/readyz" ? Need::kHealth : Need::kNothing;
}

bool is_addressed_to_loopback(const http::Question& question) {
  try {
    const std::string host = net::Address::split(question.host, net::kHttpPort).first;
    in_addr ip{};
    return host == "localhost" || host == "::1" ||
           (::inet_pton(AF_INET, host.c_str(), &ip) == 1 && host.starts_with("127."));
  } catch (const xseg::Error&) {
    return false;
  }
}

http::Answer answer_to(const http::Question& question, const xseg::Segment& segment,
                       const Findings& findings, KeyAccess keys) {
  const std::string& path = question.path;
  if (!only_reads(question)) return {405, "Nothing here can be changed. Use GET.\n"};
  if (path == "/metrics") return {200, metrics_of(segment), kMetricsType};
  if (path == "/healthz") return verdict(findings.unhealthy);
  if (path == "/readyz") return verdict(findings.unready);
  if (path == "/status.json") return {200, status_of(segment, findings, keys), "application/json"};
  for (const File& file : kFiles) {
    if ((path == "/" ? "/index.html" : path) == '/' + std::string(file.name))
      return {200, std::string(file.text), type_of(file.name)};
  }
  return {404, "There is /, /metrics, /healthz, /readyz and /status.json.\n"};
}

}  // namespace monitor
