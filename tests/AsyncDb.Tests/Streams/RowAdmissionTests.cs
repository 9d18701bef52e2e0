using AsyncDb.Names;
using AsyncDb.Protocol;
using AsyncDb.Tests.Support;
using AsyncDb.Worker.Requests;

namespace AsyncDb.Tests.Streams;

internal sealed class RowAdmissionTests
{
    // The moment is a few instructions long, which cancels through a pipe would take hours to hit. So the flag is flipped in place.
    [Test]
    public void A_streamed_row_is_never_turned_away_for_a_cancel_without_an_error()
    {
        var request = new WorkerRequest
        {
            Type = FrameType.Exec,
            Id = 2,
            OldestUnanswered = 2,
            Options = RequestOptions.Stream,
            Text = new RequestText("select 1"),
            Payload = [0],
        };
        var replies = new ReplyWriter(null, null) { Settings = new() { Driver = DriverKind.Sqlite, ConnectionString = "", DisplayName = "" } };
        using var done = new CancellationTokenSource(Wait.Limit);
        var canceller = new Thread(() =>
        {
            while (!done.IsCancellationRequested)
            {
                request.Stop = request.Stop == StopMode.None ? StopMode.Cancel : StopMode.None;
            }
        });
        canceller.Start();

        // On one core the flag changes only when the threads take turns, so the rounds have a limit too.
        var (changes, silentEnds, wasAdmitted) = (0, 0, true);
        for (var round = 0; round < 20_000_000 && changes < 100_000; round++)
        {
            replies.Begin(request);
            var isAdmitted = replies.EndRow();
            silentEnds += !isAdmitted && replies.RowsRefused is null ? 1 : 0;
            changes += isAdmitted == wasAdmitted ? 0 : 1;
            wasAdmitted = isAdmitted;
            replies.DiscardResults();
        }

        done.Cancel();
        canceller.Join();
        Assert.That(changes, Is.Positive);
        Assert.That(silentEnds, Is.Zero);
    }
}
