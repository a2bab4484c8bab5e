#include "peers/common/ring_store/http_client.hpp"

#include <curl/curl.h>
#include <fmt/core.h>

#include "peers/common/net/address.hpp"
#include "xseg/os/error.hpp"

namespace ring {
namespace {

using Clock = std::chrono::steady_clock;

constexpr size_t kMaxResponseBytes = size_t{32} << 20;

template <typename Value>
void set_option(CURL* easy, CURLoption option, Value value) {
  if (const CURLcode code = curl_easy_setopt(easy, option, value); code != CURLE_OK)
    throw xseg::Error(fmt::format("cannot set libcurl up: {}", curl_easy_strerror(code)));
}

void set_pem(CURL* easy, CURLoption option, std::string pem) {
  curl_blob blob{pem.data(), pem.size(), CURL_BLOB_COPY};
  if (!pem.empty()) set_option(easy, option, &blob);
}

struct CurlList {
  void add(const std::string& line) {
    lines.reset(curl_slist_append(lines.release(), line.c_str()));
  }

  std::unique_ptr<curl_slist, void (*)(curl_slist*)> lines{nullptr, curl_slist_free_all};
};

// One request, as libcurl's callbacks see it.
struct PendingRequest {
  // libcurl resends a request by itself if a reused connection closes with no response. This
  // callback stops that for a request that is not repeatable.
  static int on_connected(void* self, char* /*ip*/, char* /*own_ip*/, int /*port*/,
                          int /*own_port*/) {
    PendingRequest& transfer = *static_cast<PendingRequest*>(self);
    if (transfer.response.was_sent && !transfer.is_repeatable) return CURL_PREREQFUNC_ABORT;
    transfer.response.was_sent = true;
    transfer.deadline = Clock::now() + transfer.timeout;
    return CURL_PREREQFUNC_OK;
  }

  static size_t on_body(char* bytes, size_t /*one*/, size_t size, void* self) {
    PendingRequest& transfer = *static_cast<PendingRequest*>(self);
    if (transfer.response.body.size() + size > kMaxResponseBytes) return CURL_WRITEFUNC_ERROR;
    transfer.response.body.append(bytes, size);
    transfer.deadline = Clock::now() + transfer.timeout;
    return size;
  }

  // Runs the transfer. libcurl enforces the connect timeout. The read timeout is enforced here,
  // because libcurl's own counts only whole seconds.
  CURLcode run(CURLM* multi) const {
    for (int running = 0; curl_multi_perform(multi, &running) == CURLM_OK;) {
      if (const CURLMsg* const done = curl_multi_info_read(multi, &running))
        return done->data.result;
      const auto left = std::chrono::ceil<std::chrono::milliseconds>(deadline - Clock::now());
      if (left.count() <= 0) return CURLE_OPERATION_TIMEDOUT;
      curl_multi_poll(multi, nullptr, 0, static_cast<int>(std::min(left, timeout).count()),
                      nullptr);
    }
    return CURLE_OUT_OF_MEMORY;
  }

  bool is_repeatable;
  std::chrono::milliseconds timeout;
  Clock::time_point deadline = Clock::time_point::max();
  HttpClient::Response response{};
};

std::string describe_failure(CURLcode code, bool was_sent) {
  if (was_sent) return "did not answer. Is it etcd, and does it want TLS or a certificate?";
  switch (code) {
    case CURLE_COULDNT_CONNECT:
    case CURLE_OPERATION_TIMEDOUT:
      return "cannot be reached";
    case CURLE_SSL_CONNECT_ERROR:
      return "failed the TLS handshake";
    case CURLE_PEER_FAILED_VERIFICATION:
      return "has a certificate from another authority, or for another name";
    default:
      return fmt::format("cannot be reached: {}", curl_easy_strerror(code));
  }
}

}  // namespace

HttpClient::HttpClient(const std::string& host, uint16_t port, const std::optional<Tls>& tls)
    : host_and_port_(fmt::format(
          "{}:{}", host.find(':') == std::string::npos ? host : '[' + host + ']', port)),
      port_(port),
      uses_tls_(tls),
      multi_(nullptr, [](void* multi) { curl_multi_cleanup(multi); }),
      easy_(curl_easy_init(), curl_easy_cleanup) {
  multi_.reset(curl_multi_init());  // Only curl_easy_init starts the library.
  if (!multi_ || !easy_) throw xseg::Error("cannot start libcurl");
  CURL* const easy = easy_.get();
  set_option(easy, CURLOPT_PROXY, "");
  set_option(easy, CURLOPT_NOSIGNAL, 1L);
  set_option(easy, CURLOPT_HTTP_VERSION, long{CURL_HTTP_VERSION_1_1});
  set_option(easy, CURLOPT_PREREQFUNCTION, PendingRequest::on_connected);
  set_option(easy, CURLOPT_WRITEFUNCTION, PendingRequest::on_body);
  if (!tls) return;
  // Clear the defaults, which would trust the system's certificate authorities.
  set_option(easy, CURLOPT_CAINFO, nullptr);
  set_option(easy, CURLOPT_CAPATH, nullptr);
  set_pem(easy, CURLOPT_CAINFO_BLOB, tls->authorities);
  set_pem(easy, CURLOPT_SSLCERT_BLOB, tls->certificate);
  set_pem(easy, CURLOPT_SSLKEY_BLOB, tls->key);
}

// The look-up is done here because libcurl would count its own against the connect timeout, and so
// would never connect while the first name server is down. "*" matches any host.
std::string HttpClient::look_up() const {
  std::string entry = fmt::format("*:{}:", port_);
  for (const net::Address& address : net::Address::resolve(host_and_port_, port_)) {
    const std::string text = address.text();
    entry += text.substr(0, text.rfind(':')) + ',';
  }
  entry.pop_back();
  return entry;
}

HttpClient::Response HttpClient::post(const std::string& path, const std::string& json,
                                      const std::string& authorization, bool is_repeatable) {
  CurlList addresses;
  try {
    if (!has_answered_) addresses.add(look_up());
  } catch (const xseg::Error& error) {
    return {.failure = fmt::format("cannot be reached: {}", error.what())};
  }
  CurlList headers;
  headers.add("Content-Type: application/json");
  headers.add("Expect:");
  if (!authorization.empty()) headers.add("Authorization: " + authorization);
  const std::string url =
      fmt::format("{}://{}{}", uses_tls_ ? "https" : "http", host_and_port_, path);
  PendingRequest transfer{is_repeatable, timeout_};

  CURL* const easy = easy_.get();
  set_option(easy, CURLOPT_CONNECTTIMEOUT_MS, long{timeout_.count()});
  set_option(easy, CURLOPT_URL, url.c_str());
  set_option(easy, CURLOPT_RESOLVE, addresses.lines.get());
  set_option(easy, CURLOPT_HTTPHEADER, headers.lines.get());
  set_option(easy, CURLOPT_POSTFIELDS, json.c_str());
  set_option(easy, CURLOPT_PREREQDATA, &transfer);
  set_option(easy, CURLOPT_WRITEDATA, &transfer);
  const bool is_added = curl_multi_add_handle(multi_.get(), easy) == CURLM_OK;
  const CURLcode code = is_added ? transfer.run(multi_.get()) : CURLE_OUT_OF_MEMORY;
  curl_multi_remove_handle(multi_.get(), easy);  // This closes a connection that is in use.

  Response& response = transfer.response;
  has_answered_ = code == CURLE_OK;
  if (!has_answered_) return {describe_failure(code, response.was_sent), response.was_sent};
  curl_easy_getinfo(easy, CURLINFO_RESPONSE_CODE, &response.status);
  return std::move(response);
}

}  // namespace ring
