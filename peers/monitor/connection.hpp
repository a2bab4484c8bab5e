#pragma once

#include "peers/common/net/stream.hpp"
#include "peers/monitor/http.hpp"
#include "xseg/loop.hpp"

namespace monitor {

// One HTTP connection, which carries one request and its response. No method blocks.
class Connection final : public xseg::Watcher {
 public:
  Connection(xseg::Fd socket, int64_t now_ns) : stream_(std::move(socket)), opened_ns_(now_ns) {}

  int fd() const { return stream_.fd(); }
  bool is_on_loopback() const { return net::Address::remote_of(fd()).is_loopback(); }
  void on_ready(uint32_t events) override { stream_.note(events); }

  // Reads or writes some bytes. Returns true if it should be called again without a wait.
  bool advance(int64_t now_ns);
  // The request, from when it has fully arrived until `respond` is called.
  const std::optional<http::Request>& request() const { return request_; }
  int64_t asked_ns() const { return asked_ns_; }  // When that request arrived.
  // Queues the response, which `advance` then sends.
  void respond(const http::Response& response);
  // Whether to close the connection: the client has gone, or its time is up.
  bool is_finished(int64_t now_ns) const;

 private:
  static constexpr int64_t kLifetimeNs = 30'000'000'000;

  enum class Stage : uint8_t { kReading, kWaiting, kWriting, kClosing };

  net::Stream stream_;
  int64_t opened_ns_;
  int64_t asked_ns_ = 0;
  Stage stage_ = Stage::kReading;
  bytes::ByteBuffer input_;
  bytes::ByteBuffer output_;
  std::optional<http::Request> request_;
};

}  // namespace monitor
