using System.Collections;
using System.Collections.ObjectModel;
using AsyncDb.Tests.Faults;
using AsyncDb.Tests.Support;
using static AsyncDb.Tests.Faults.Rig;

namespace AsyncDb.Tests.Hygiene;

/// <summary>The app's code may throw or hang wherever the library calls it.</summary>
[Parallelizable]
public class BrokenAppCodeTests
{
    private const string Dsn = "sqlite::memory:";

    [Test]
    public async Task An_option_that_hangs_while_it_is_read_times_the_open_out()
    {
        var release = new TaskCompletionSource();
        var options = new DbOptions
        {
            ConnectTimeout = TimeSpan.FromMilliseconds(200),
            Attributes = new Dictionary<string, object> { ["private_list"] = new OddList(release.Task.Wait) },
        };
        try
        {
            await Fails(DbHandle.OpenAsync(Dsn, options), ErrorKind.Timeout, Outcome.NotRun, fatal: true, naming: "DbOptions.ConnectTimeout");
        }
        finally
        {
            release.SetResult();
        }
    }

    [Test]
    public async Task An_exception_whose_message_throws_fails_only_the_open()
    {
        var options = Patient with { Attributes = new Dictionary<string, object> { ["private_list"] = new OddList(() => throw new UnspeakableException()) } };
        var error = await Throws<AsyncDbException>(DbHandle.OpenAsync(Dsn, options));
        Assert.That((error.IsFatal, error.Outcome), Is.EqualTo((true, Outcome.NotRun)));
    }

    [Test]
    public async Task A_callback_whose_exception_cannot_be_described_holds_up_no_other()
    {
        await using var db = await DbHandle.OpenAsync(Dsn, Patient);
        var heard = new TaskCompletionSource<Exception>(TaskCreationOptions.RunContinuationsAsynchronously);
        db.Ping(_ => throw new UnspeakableException());
        db.Ping(reply => heard.SetResult(reply.Error));
        Assert.That(await heard.Task.WaitAsync(Wait.Limit), Is.Null);
    }

    [Test]
    public async Task A_listener_that_throws_at_the_sight_of_the_instruments_fails_no_request()
    {
        using var app = new AppProcess("broken-listener", "");
        Assert.That(await app.ReadLineAsync(), Is.EqualTo("answered"));
    }

    private sealed class OddList(Action whenRead) : Collection<int>, IEnumerable
    {
        IEnumerator IEnumerable.GetEnumerator()
        {
            whenRead();
            return GetEnumerator();
        }
    }

    private sealed class UnspeakableException : Exception
    {
        public override string Message => throw new InvalidOperationException("The message broke.");
    }
}
