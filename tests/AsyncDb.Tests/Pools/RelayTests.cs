using AsyncDb.Callbacks;
using AsyncDb.Requests;
using AsyncDb.Tests.Handles;

namespace AsyncDb.Tests.Pools;

internal sealed class RelayTests
{
    [Test]
    public async Task A_step_that_throws_is_logged_and_holds_up_no_other()
    {
        var log = new RecordingLog();
        var relay = new Relay(new AppLog(log));
        List<int> steps = [];
        using (relay.Enter())
        {
            relay.Do(() => throw new FormatException());
            relay.Do(() => steps.Add(1));
        }

        using (relay.Enter())
        {
            relay.Do(() => steps.Add(2));
        }

        Assert.That(steps, Is.EqualTo([1, 2]));
        await log.Shows("threw");
    }
}
