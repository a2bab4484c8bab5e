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
    // The port to send to. The default is the port that network clients' requests go to at this
    // moment, so that no ring or script is bypassed. If there is no such port, it is the cache.
    std::string target{};
    // Zero means as large as the segment's other originators allow, and at least 1 MiB.
    size_t largest_value = 0;
    std::chrono::microseconds timeout = std::chrono::seconds(10);  // Zero means no timeout.
    // Set this if the client only sends queries, such as stats, and never reads or writes data. The
    // target then need not be plugged in.
    bool only_asks = false;
    // Gets are answered in this process, from the cache's memory, while no other request is in
    // flight and no peer wants to see them. Without this, every get is a request.
    bool reads_directly = true;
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

  // Joins the segment of this name. Throws Error if there is no such segment or target.
  explicit Client(const std::string& segment);
  Client(const std::string& segment, const Options& options);
  Client(Client&&) noexcept;
  Client& operator=(Client&&) noexcept;
  ~Client();

  // Returns the Unix time on the segment's clock, which expiry times are compared with.
  Seconds now() const;
  // Returns the size of the largest value that this client can send or receive. A larger one fails
  // with kTooLarge.
  size_t largest_value() const;

  // Reads an item, and blocks until the reply. A miss is kNotFound. In this and all other calls, a
  // key that is empty or over 250 bytes is kMalformed, and a value for which /dev/shm has no space
  // is kNoMemory.
  Reply get(std::string_view key) { return call({.op = Op::kGet, .key = key}); }
  // Stores an item, and blocks until the reply. `expiry` is an absolute time: see `now`.
  Reply set(std::string_view key, std::string_view value, Seconds expiry = kNever,
            uint32_t flags = 0) {
    return call({.op = Op::kSet, .key = key, .value = value, .flags = flags, .expiry = expiry});
  }
  // Deletes an item, and blocks until the reply. A miss is kNotFound.
  Reply erase(std::string_view key) { return call({.op = Op::kDelete, .key = key}); }
  // Drops every item whose key begins with the prefix, and blocks until the reply.
  Reply flush_prefix(std::string_view prefix) {
    return call({.op = Op::kFlushPrefix, .key = prefix});
  }
  // Reads a range of an object, and blocks until the reply.
  Reply read(std::string_view object, uint64_t offset, uint32_t length) {
    return call({.op = Op::kRead, .key = object, .offset = offset, .length = length});
  }
  // Writes a range of an object, and blocks until the reply. `options` may have kForceUnitAccess.
  Reply write(std::string_view object, uint64_t offset, std::string_view bytes,
              uint32_t options = 0) {
    return call(
        {.op = Op::kWrite, .key = object, .value = bytes, .options = options, .offset = offset});
  }
  // Runs any command, and blocks until the reply. ops.hpp lists the ops.
  Reply call(const Command& command);
  // Runs a batch with many commands in flight, and returns the replies in the order of the
  // commands. Commands on one key run in order. A command with no key runs after all earlier ones,
  // and before all later ones.
  std::vector<Reply> call_all(std::span<const Command> commands);

  // Starts a command without blocking, for a program that keeps its own window of requests. Returns
  // false if no slot or buffer is free: call `collect` first. While any request is in flight, make
  // no blocking call, and call `collect` promptly, because a change of this client's route waits
  // for it.
  //
  // The command is copied. `room` is the space offered for the reply's value; a kRead needs none.
  // If the value is larger, the reply is kNeedsRoom: submit the command again with more room and
  // that result's `ticket`.
  [[nodiscard]] bool submit(const Command& command, uint32_t tag, size_t room = 0,
                            uint64_t ticket = 0);
  // Gets a reply, and the tag that it was submitted with. The result is valid only during the call,
  // which may use `submit`.
  using OnReply = std::function<void(uint32_t tag, const Result& result)>;
  // Sends what was submitted, waits for at least one reply, and calls `on_reply` for each that has
  // arrived. Returns at once if nothing is in flight.
  void collect(const OnReply& on_reply);
  // Returns how many submitted commands have not been passed to `on_reply` yet.
  size_t in_flight() const;

 private:
  class Impl;

  std::unique_ptr<Impl> impl_;
};

}  // namespace xseg
