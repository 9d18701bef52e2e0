using NUnit.Framework;

public class AppTests
{
    [Test]
    public async Task The_checks_run_in_a_test_host() => TestContext.Out.WriteLine(string.Join('\n', await Checks.RunAsync()));
}
