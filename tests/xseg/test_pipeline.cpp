#include "tests/xseg/test_pipeline.hpp"

#include <sys/mman.h>
#include <sys/wait.h>

#include <csignal>

#include <gmock/gmock.h>

#include "tests/store_steps.hpp"
#include "xseg/admin/repair.hpp"
#include "xseg/admin/verify.hpp"

namespace xseg {
namespace {

constexpr uint32_t kKeys = 3;

std::string value_of(uint32_t number) {
  return std::to_string(number) + std::string(number % 3 == 0 ? 500 : 5, 'v');
}

uint32_t key_of(uint32_t number) { return number / 2 % kKeys; }

}  // namespace

TestPipeline::Node::Node(const std::string& name, const PortSettings& settings,
                         const PortDescription& description)
    : segment(Segment::open(name)), binding(segment, settings, description) {
  binding.set_phase(RunPhase::kServing);
  binding.take_port();
  for (unsigned thread = 0; thread < settings.threads; ++thread)
    threads.emplace_back(binding, thread);
}

TestPipeline::TestPipeline(const std::vector<std::string>& ports, std::chrono::microseconds timeout)
    : timeout_(timeout),
      record_(static_cast<Record*>(::mmap(nullptr, sizeof(Record), PROT_READ | PROT_WRITE,
                                          MAP_SHARED | MAP_ANONYMOUS, -1, 0))) {
  for (size_t i = ports.size(); i-- > 0;) {
    start({ports[i], i + 1 < ports.size() ? ports[i + 1] : ""});
  }
  run_until_idle();
}

TestPipeline::~TestPipeline() { ::munmap(record_, sizeof(Record)); }

void TestPipeline::start(const PortSettings& settings) {
  PortDescription description{.kind = "forwarder"};
  if (settings.name == "source") description = originator();
  if (settings.name.starts_with("store")) description = by_key();
  description.request_timeout = timeout_;
  nodes_[settings.name] = std::make_unique<Node>(segment.directory().name(), settings, description);
}

uint32_t TestPipeline::submit(bool writes) {
  const auto number = static_cast<uint32_t>(is_write_.size());
  const std::string key = std::to_string(key_of(number));
  const std::string value = value_of(number);
  const Command command{writes ? Op::kSet : Op::kGet, key, writes ? value : std::string_view()};
  Endpoint& source = node("source").threads.front();
  source.set_time(now_ns);
  EXPECT_TRUE(source.submit({command, segment.hash(key), value.size(), key_of(number), number}));
  is_write_.push_back(writes);
  return number;
}

void TestPipeline::round(const std::string& port, unsigned thread) {
  Endpoint& endpoint = node(port).threads.at(thread);
  endpoint.set_time(now_ns);
  std::vector<Request> replies;
  endpoint.receive(replies);
  for (Request& reply : replies) {
    if (Endpoint::originated_here(reply)) {
      take_reply(reply);
      endpoint.release(std::move(reply));
    } else {
      endpoint.pass_back(std::move(reply));
    }
  }
  std::vector<Request> requests;
  endpoint.accept(requests);
  for (Request& request : requests) {
    if (port.starts_with("store")) {
      answer(endpoint, std::move(request));
    } else {
      endpoint.forward(std::move(request));
    }
  }
  endpoint.flush();
}

void TestPipeline::answer(Endpoint& store, Request request) {
  const std::string value = value_of(request.tag());
  EXPECT_EQ(request.command().value, request.writes() ? value : "");
  if (request.writes()) {
    record_->numbers.at(record_->size) = request.tag();
    ++record_->size;
  }
  const uint32_t number = request.tag();
  store.respond(std::move(request), {.status = Status::kOk, .value = value, .number = number});
}

void TestPipeline::take_reply(const Request& reply) {
  const Result result = reply.result();
  EXPECT_TRUE(replies_.emplace(reply.tag(), result.status).second) << "answered twice";
  EXPECT_EQ(reply.key(), std::to_string(key_of(reply.tag())));
  EXPECT_EQ(result.value, result.status == Status::kOk ? value_of(reply.tag()) : "");
}

void TestPipeline::run_until_idle() {
  for (size_t pass = 0; pass < 4 * nodes_.size() + 4; ++pass) {
    for (const auto& [port, each] : nodes_) {
      for (unsigned thread = 0; thread < each->threads.size(); ++thread) round(port, thread);
    }
  }
}

bool TestPipeline::kill_after_stores(const std::string& port, size_t count,
                                     const std::function<void()>& act) {
  const pid_t child = ::fork();
  if (child == 0) {
    const Binding& victim = node(port).binding;
    const Ranges memory{{reinterpret_cast<std::byte*>(&victim.control()), sizeof(Control)},
                        {victim.transport().at<std::byte>(Offset::kNone), size_t{16} << 20}};
    step_stores(memory, act, [&](const Ranges&) {
      if (--count == 0) ::raise(SIGKILL);
    });
    ::_exit(testing::Test::HasFailure() ? 1 : 0);
  }
  int status = 0;
  EXPECT_EQ(::waitpid(child, &status, 0), child);
  EXPECT_THAT(status, testing::AnyOf(0, SIGKILL));
  kill(port);
  return status == SIGKILL;
}

std::vector<uint32_t> TestPipeline::writes_run() const {
  return {record_->numbers.data(), record_->numbers.data() + record_->size};
}

void TestPipeline::expect_writes_ran_once_in_order() const {
  const std::vector<uint32_t> run = writes_run();
  std::map<uint32_t, uint32_t> next_of_key;
  for (const uint32_t number : run) {
    EXPECT_GE(number, std::exchange(next_of_key[key_of(number)], number + 1));
  }
  for (const auto& [number, status] : replies_) {
    if (is_write_[number] && status == Status::kOk) {
      EXPECT_THAT(run, testing::Contains(number));
    }
  }
}

void TestPipeline::expect_idle() {
  if (has("source")) {
    EXPECT_EQ(replies_.size(), is_write_.size());
  }
  expect_writes_ran_once_in_order();
  EXPECT_FALSE(has_dead_runs(segment.control()));
  for (const auto& [port, each] : nodes_) {
    for (Endpoint& endpoint : each->threads) {
      EXPECT_TRUE(endpoint.is_drained()) << port;
      endpoint.park();  // Or `verify` would wait for a round.
    }
  }
  const VerifyReport report = verify(segment);
  EXPECT_THAT(report.faults, testing::IsEmpty());
  EXPECT_EQ(report.slots_in_use, 0);
  for (const auto& [port, each] : nodes_) {
    for (Endpoint& endpoint : each->threads) endpoint.unpark();
  }
}

}  // namespace xseg
