import pytest
import torch

from inkbeam.training.processor import Conv2d


@pytest.mark.parametrize(
    "geometry", [(3, 1, 1), (4, 2, 1), (3, (2, 1), 1), ((3, 1), 1, 0), ((1, 3), 1, (0, 1))], ids=str
)
def test_the_reordered_convolution_has_torchs_gradients(geometry):
    torch.manual_seed(0)
    layer = Conv2d(8, 16, *geometry, bias=False).to(memory_format=torch.channels_last)
    features = torch.randn(2, 8, 6, 12).to(memory_format=torch.channels_last).requires_grad_()
    gradients = []
    for layer.reorders in (True, False):
        result = layer(features)
        assert ("_Convolve" in result.grad_fn.name()) == layer.reorders
        gradients.append(torch.autograd.grad(result.sin().sum(), (features, layer.weight)))
    torch.testing.assert_close(*gradients, atol=1e-4, rtol=1e-4)
