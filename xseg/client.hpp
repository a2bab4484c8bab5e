#pragma once

#include <chrono>
#include <functional>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "xseg/command.hpp"

namespace xseg {

// Uses the cache from a program on the same host, with no socket.
//
// A Client has a port of its own for as long as it lives, and keeps working while peers are
// plugged, restarted or killed. One thread at a time may use it, so give each thread its own. A
// child of `fork` must neither use nor destroy it. Only the constructor throws; after that,
// failures are statuses. Once the server has stopped they are kNoRoute, and a new Client is needed.
class Client {
 public:
  struct Options {
    // The port to send to. If none is named, it is where the requests of network clients go at
    // this moment, so that no ring or script is bypassed; or else the segment's cache.
    std::string target{};
    // Zero is as large as the segment's other originators allow, and at least 1 MiB.
    size_t largest_value = 0;
    std::chrono::microseconds timeout = std::chrono::seconds(10);  // Zero is never.
    bool only_asks = false;
  };

  // A Result that owns its value.
  struct Reply {
    bool ok() const { return status == Status::kOk; }

    Status status = Status::kPending;
    std::string value{};
    uint32_t flags = 0;
    uint64_t cas = 0;
    uint64_t number = 0;
    Seconds expiry = kNever;
    uint8_t marks = 0;
  };

  // Throws Error if there is no such segment or target.
  explicit Client(const std::string& segment);
  Client(const std::string& segment, const Options& options);
  Client(Client&&) noexcept;
  Client& operator=(Client&&) noexcept;
  ~Client();

  // The clock that expiry times are on: Unix time.
  Seconds now() const;
  // Any larger value is kTooLarge.
  size_t largest_value() const;

  // Blocking calls. A value for which /dev/shm has no room is kNoMemory. A miss is kNotFound. A key
  // that is empty or over 250 bytes is kMalformed.
  Reply get(std::string_view key) { return call({.op = Op::kGet, .key = key}); }
  Reply set(std::string_view key, std::string_view value, Seconds expiry = kNever,
            uint32_t flags = 0) {
    return call({.op = Op::kSet, .key = key, .value = value, .flags = flags, .expiry = expiry});
  }
  Reply erase(std::string_view key) { return call({.op = Op::kDelete, .key = key}); }
  // On objects. Op has the others.
  Reply read(std::string_view object, uint64_t offset, uint32_t length) {
    return call({.op = Op::kRead, .key = object, .offset = offset, .length = length});
  }
  Reply write(std::string_view object, uint64_t offset, std::string_view bytes,
              uint32_t options = 0) {
    return call(
        {.op = Op::kWrite, .key = object, .value = bytes, .options = options, .offset = offset});
  }
  Reply call(const Command& command);
  // A batch, with many in flight. Commands on one key run in order, and one with no key runs after
  // all before it and before all after it. The replies are in the order of the commands.
  std::vector<Reply> call_all(std::span<const Command> commands);

  // For a program that keeps its own window of requests. Use no blocking call while any is out, and
  // call `collect` promptly: a change of this client's route waits for it.
  //
  // `submit` copies the command, and offers `room` for the reply's value; a larger one is answered
  // kNeedsRoom: submit it again, with that result's `ticket`. A read needs no room. It is false if
  // there is no slot or buffer until some replies are collected.
  [[nodiscard]] bool submit(const Command& command, uint32_t tag, size_t room = 0,
                            uint64_t ticket = 0);
  // Sends what was submitted, waits until a reply has come, and passes on all that have. A result
  // lasts for its call, in which `submit` may be used. Returns at once if nothing is out.
  using OnReply = std::function<void(uint32_t tag, const Result& result)>;
  void collect(const OnReply& on_reply);
  size_t in_flight() const;

 private:
  class Impl;

  std::unique_ptr<Impl> impl_;
};

}  // namespace xseg
