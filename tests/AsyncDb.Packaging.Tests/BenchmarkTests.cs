namespace AsyncDb.Packaging.Tests;

public class BenchmarkTests
{
    [Test]
    public async Task Every_contender_of_the_benchmark_gives_the_same_answers()
    {
        var result = await Command.DotnetAsync(
            Checkout.Root, "run", "--project", "bench/AsyncDb.Bench", "--no-build", "--configuration", Checkout.Configuration, "--", "--tiny");

        Assert.That(result.Lines, Has.One.Match(@"^All contenders gave the same answers in [1-9]\d workloads\.$"));
    }
}
