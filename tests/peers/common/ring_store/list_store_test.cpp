#include "peers/common/ring_store/list_store.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/wait.h>

#include <csignal>
#include <fstream>
#include <future>

#include "peers/common/ring/list_json.hpp"
#include "tests/peers/common/ring/test_lists.hpp"
#include "tests/peers/common/ring_store/test_etcd.hpp"
#include "tests/xseg/test_segment.hpp"
#include "xseg/os/retry.hpp"

namespace ring {
namespace {

using namespace std::chrono_literals;
using xseg::expect_error;

class RingStore : public testing::Test {
 protected:
  RingStore() { std::signal(SIGPIPE, SIG_IGN); }

  std::unique_ptr<ListStore> open() const { return ListStore::open(settings); }
  void expect_refusal(const std::string& words) const {
    expect_error([&] { open()->load(); }, words);
  }
  static void expect_not_stored(ListStore& store, const List& list, const std::string& words) {
    EXPECT_THAT([&] { store.compare_and_swap(list); },
                testing::ThrowsMessage<NotStored>(testing::HasSubstr(words)));
  }
  void use_etcd(const std::string& servers) { settings.location = "etcd://" + servers + "/test"; }

  // Adds spares with the numbers from `low` to `high`, one at a time.
  pid_t start_writer(Token low, Token high) const {
    const pid_t pid = ::fork();
    if (pid != 0) return pid;
    const std::unique_ptr<ListStore> store = open();
    for (Token token = low; token <= high;) {
      List list = next_version(*store->load());
      list.spares.push_back(test_node(token));
      token += store->compare_and_swap(list) ? 1U : 0U;
    }
    ::_exit(0);
  }

  void expect_one_winner_for_each_version() const {
    const std::unique_ptr<ListStore> one = open();
    const std::unique_ptr<ListStore> other = open();
    EXPECT_EQ(other->load(), nullptr);
    EXPECT_FALSE(one->compare_and_swap(next_version(first)));
    EXPECT_TRUE(one->compare_and_swap(first));
    const List rival = first_list(test_node(2), {});
    EXPECT_FALSE(other->compare_and_swap(rival));
    EXPECT_FALSE(other->compare_and_swap(next_version(rival)));
    EXPECT_EQ(*other->load(), first);

    for (const pid_t writer : {start_writer(10, 19), start_writer(20, 29), start_writer(30, 39)}) {
      int status = -1;
      ::waitpid(writer, &status, 0);
      EXPECT_EQ(status, 0);
    }
    EXPECT_FALSE(other->compare_and_swap(next_version(first)));
    EXPECT_EQ(one->load()->spares.size(), 30);
    EXPECT_EQ(one->load()->version, 31);
  }

  TestFolder folder;
  const std::string path = folder / "ring.json";
  ListStoreSettings settings{.location = "file:" + path, .timeout = 60s};
  const List first = first_list(test_node(1), {});
};

TEST_F(RingStore, AFileHasOneWinnerForEachVersion) { expect_one_winner_for_each_version(); }

TEST_F(RingStore, AFileIsWholeWheneverItsWriterIsKilled) {
  const std::unique_ptr<ListStore> store = open();
  ASSERT_TRUE(store->compare_and_swap(first));
  for (Token round = 1; round <= 10; ++round) {
    const Version before = store->load()->version;
    const pid_t writer = start_writer(1000 * round, 1000 * round + 50);
    EXPECT_TRUE(xseg::retry_for(60s, [&] { return store->load()->version > before; }));
    ::kill(writer, SIGKILL);
    ::waitpid(writer, nullptr, 0);
    EXPECT_EQ(store->load()->spares.size() + 1, store->load()->version);
  }
}

TEST_F(RingStore, AFileKeepsItsModeAndTheLinkToIt) {
  namespace fs = std::filesystem;
  ASSERT_TRUE(open()->compare_and_swap(first));
  fs::permissions(path, fs::perms{0640});
  fs::create_symlink(path, folder / "link");
  ASSERT_TRUE(ListStore::open({"file:" + folder / "link"})->compare_and_swap(next_version(first)));
  EXPECT_EQ(*open()->load(), next_version(first));
  EXPECT_EQ(fs::status(path).permissions(), fs::perms{0640});
}

TEST_F(RingStore, AFileThatIsLockedCanStillBeRead) {
  ASSERT_TRUE(open()->compare_and_swap(first));
  const xseg::Fd lock(::open((path + ".lock").c_str(), O_RDONLY));
  ASSERT_EQ(::flock(lock.get(), LOCK_EX), 0);
  settings.timeout = 10ms;
  expect_not_stored(*open(), next_version(first), "stays locked");
  EXPECT_EQ(*open()->load(), first);
}

TEST_F(RingStore, ADamagedFileIsLeftAlone) {
  std::ofstream(path) << "{\"format\":";
  expect_error([&] { open()->compare_and_swap(first); }, "ring.json\" is damaged");
  EXPECT_EQ(std::filesystem::file_size(path), 10);
}

TEST_F(RingStore, AWrongPlaceIsNamed) {
  for (const auto& [place, words] : std::vector<std::pair<std::string, std::string>>{
           {"ring.json", "names no store"},
           {"file:", "name the ring's file"},
           {"file:" + folder / "absent/ring.json", "cannot open the folder"},
           {"file:" + std::filesystem::temp_directory_path().native(), "is not a regular file"},
           {"etcd://localhost:2379", "lacks the ring's name"},
           {"etcd://localhost:2379/", "lacks the ring's name"},
           {"etcd://localhost,/test", "a host is missing"},
           {"etcd://localhost:http/test", "there is no port"}}) {
    expect_error([&, &given = place] { ListStore::open({given})->load(); }, words);
  }
}

TEST_F(RingStore, EtcdHasOneWinnerForEachVersion) {
  const TestEtcd etcd(folder);
  use_etcd(etcd.server());
  expect_one_winner_for_each_version();
  ASSERT_TRUE(etcd.control({"put", "/skerry/test", "rubbish"}));
  expect_refusal("/test\" is damaged");
}

TEST_F(RingStore, EtcdIsFoundAmongItsServersAndAgainAfterAnOutage) {
  const TestFolder other_folder;
  TestEtcd dead(other_folder);
  TestEtcd etcd(folder);
  dead.kill();
  use_etcd(dead.server() + "," + etcd.server());
  const std::unique_ptr<ListStore> store = open();
  ASSERT_TRUE(store->compare_and_swap(first));

  ::kill(etcd.pid(), SIGSTOP);
  ::waitpid(etcd.pid(), nullptr, WUNTRACED);
  settings.timeout = 50ms;
  expect_refusal(etcd.server() + "\" did not answer");
  etcd.kill();
  expect_error([&] { store->load(); }, etcd.server() + "\" cannot be reached");
  expect_not_stored(*store, next_version(first), "cannot be reached");
  etcd.start();
  EXPECT_TRUE(store->compare_and_swap(next_version(first)));
}

TEST_F(RingStore, AWriteThatEtcdDiesOverHasAnUnknownOutcome) {
  const TestFolder other_folder;
  const TestEtcd other(other_folder, false, {"--pre-vote"});
  TestEtcd etcd(folder);
  etcd.join_and_lead(other);
  use_etcd(etcd.server());
  const std::unique_ptr<ListStore> store = open();
  ASSERT_EQ(store->load(), nullptr);

  ::kill(other.pid(), SIGSTOP);
  ::waitpid(other.pid(), nullptr, WUNTRACED);
  auto write = std::async(std::launch::async, [&] { store->compare_and_swap(first); });
  EXPECT_TRUE(xseg::retry_for(60s, [&] { return etcd.has_logged("/skerry/test"); }));
  etcd.kill();
  try {
    write.get();
    ADD_FAILURE() << "the write did not fail";
  } catch (const xseg::Error& error) {
    EXPECT_EQ(dynamic_cast<const NotStored*>(&error), nullptr) << error.what();
  }
}

// etcd checks its quota when a write arrives, and again when it applies it. With one of two members
// stopped, two writes pass the first check together.
TEST_F(RingStore, TheWriteThatFillsEtcdIsStoredAndTheNextIsNot) {
  const std::vector<std::string> flags{"--quota-backend-bytes=170000", "--backend-batch-limit=1",
                                       "--pre-vote"};
  const TestFolder other_folder;
  const TestEtcd other(other_folder, false, flags);
  TestEtcd etcd(folder, false, flags);
  etcd.join_and_lead(other);
  use_etcd(etcd.server());
  const std::unique_ptr<ListStore> store = open();
  ASSERT_EQ(store->load(), nullptr);
  List large = first;
  while (json_of(large, false).size() < 60'000) {
    for (int count = 0; count < 20; ++count)
      large.spares.push_back(test_node(large.spares.size() + 2));
  }

  ::kill(other.pid(), SIGSTOP);
  ::waitpid(other.pid(), nullptr, WUNTRACED);
  auto ballast = std::async(std::launch::async, [&] {
    return etcd.control({"put", "ballast", std::string(100'000, '.')});
  });
  EXPECT_TRUE(xseg::retry_for(60s, [&] { return etcd.has_logged("ballast"); }));
  auto write = std::async(std::launch::async, [&] { return store->compare_and_swap(large); });
  EXPECT_TRUE(xseg::retry_for(60s, [&] { return etcd.has_logged("/skerry/test"); }));
  ::kill(other.pid(), SIGCONT);
  EXPECT_TRUE(ballast.get());
  EXPECT_TRUE(write.get());
  EXPECT_THAT(etcd.log(), testing::HasSubstr("exceeded backend quota"));

  expect_not_stored(*store, next_version(large), "database space exceeded");
  EXPECT_EQ(*store->load(), large);
}

TEST_F(RingStore, EtcdTakesCertificatesAndALogin) {
  for (const char* name : {"authority", "stranger"}) issue_certificate(folder, name);
  for (const char* name : {"server", "client"}) issue_certificate(folder, name, "authority");
  const TestEtcd etcd(folder, true);
  ASSERT_TRUE(etcd.control({"user", "add", "root:secret"}) &&
              etcd.control({"user", "grant-role", "root", "root"}) &&
              etcd.control({"auth", "enable"}));

  use_etcd(etcd.server());
  expect_refusal("does it want TLS");
  settings.ca_cert = folder / "authority.pem";
  expect_refusal("or a certificate?");
  settings.cert = folder / "client.pem";
  expect_refusal("holds no unencrypted private key");
  settings.key = folder / "client.key";
  expect_refusal("user name is empty");
  settings.user = "root";
  settings.password = "guess";
  expect_refusal("invalid user ID or password");
  settings.password = "secret";
  const std::unique_ptr<ListStore> store = open();
  EXPECT_TRUE(store->compare_and_swap(first));
  // This invalidates the store's login token.
  ASSERT_TRUE(etcd.control({"--user=root:secret", "auth", "disable"}) &&
              etcd.control({"auth", "enable"}));
  EXPECT_TRUE(store->compare_and_swap(next_version(first)));

  settings.ca_cert = folder / "stranger.pem";
  expect_refusal("has a certificate from another authority");
}

}  // namespace
}  // namespace ring
