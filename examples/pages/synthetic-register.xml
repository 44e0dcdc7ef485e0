<?xml version='1.0' encoding='UTF-8'?>
<alto xmlns="http://www.loc.gov/standards/alto/ns-v4#">
  <!-- Synthetic: drawn by examples/draw_pages.py -->
  <Description>
    <MeasurementUnit>pixel</MeasurementUnit>
  </Description>
  <Layout>
    <Page ID="page" PHYSICAL_IMG_NR="1" WIDTH="1180" HEIGHT="980">
      <PrintSpace>
        <TextBlock ID="block0">
          <TextLine ID="line0_0" BASELINE="50 105 58 105 67 106 75 106 84 106 92 106 101 107 109 107">
            <String CONTENT="241"/>
          </TextLine>
        </TextBlock>
        <TextBlock ID="block1">
          <TextLine ID="line1_0" BASELINE="50 261 60 261 69 262 79 262 88 262 98 263 107 263 117 263">
            <String CONTENT="242"/>
          </TextLine>
        </TextBlock>
        <TextBlock ID="block2">
          <TextLine ID="line2_0" BASELINE="50 417 59 417 69 418 78 418 87 418 96 419 106 419 115 419">
            <String CONTENT="243"/>
          </TextLine>
        </TextBlock>
        <TextBlock ID="block3">
          <TextLine ID="line3_0" BASELINE="50 573 59 573 68 574 77 574 87 574 96 575 105 575 114 575">
            <String CONTENT="244"/>
          </TextLine>
        </TextBlock>
        <TextBlock ID="block4">
          <TextLine ID="line4_0" BASELINE="50 729 59 729 68 730 77 730 87 730 96 731 105 731 114 731">
            <String CONTENT="245"/>
          </TextLine>
        </TextBlock>
        <TextBlock ID="block5">
          <TextLine ID="line5_0" BASELINE="165 109 190 110 215 111 240 111 264 112 289 113 314 113 339 114">
            <String CONTENT="Procuration"/>
          </TextLine>
        </TextBlock>
        <TextBlock ID="block6">
          <TextLine ID="line6_0" BASELINE="165 265 188 266 210 267 233 267 255 268 278 268 300 269 323 269">
            <String CONTENT="Inventaire"/>
          </TextLine>
        </TextBlock>
        <TextBlock ID="block7">
          <TextLine ID="line7_0" BASELINE="165 421 183 422 200 422 218 423 235 423 253 424 270 424 288 425">
            <String CONTENT="Mariage"/>
          </TextLine>
        </TextBlock>
        <TextBlock ID="block8">
          <TextLine ID="line8_0" BASELINE="165 577 186 578 207 578 228 579 248 580 269 580 290 581 311 581">
            <String CONTENT="Quittance"/>
          </TextLine>
        </TextBlock>
        <TextBlock ID="block9">
          <TextLine ID="line9_0" BASELINE="165 733 186 734 208 734 229 735 250 736 271 736 293 737 314 737">
            <String CONTENT="Testament"/>
          </TextLine>
        </TextBlock>
        <TextBlock ID="block10">
          <TextLine ID="line10_0" BASELINE="400 115 496 115 592 115 688 115 783 113 879 112 975 111 1071 110">
            <String CONTENT="Bernard (par Jean) à Paris, rue de Rivoli 12,"/>
          </TextLine>
          <TextLine ID="line10_1" BASELINE="400 167 477 167 554 167 631 167 709 166 786 165 863 164 940 163">
            <String CONTENT="pour vendre une maison à Versailles"/>
          </TextLine>
        </TextBlock>
        <TextBlock ID="block11">
          <TextLine ID="line11_0" BASELINE="400 271 490 271 579 271 669 271 758 270 848 268 937 267 1027 266">
            <String CONTENT="Moreau (après le décès de Marie) veuve de"/>
          </TextLine>
          <TextLine ID="line11_1" BASELINE="400 323 484 323 567 323 651 323 735 322 819 321 902 319 986 319">
            <String CONTENT="Pierre Durand, demeurant à Vincennes"/>
          </TextLine>
        </TextBlock>
        <TextBlock ID="block12">
          <TextLine ID="line12_0" BASELINE="400 427 480 427 560 427 640 427 720 426 800 425 880 424 960 423">
            <String CONTENT="Lambert (entre Paul) employé à Paris,"/>
          </TextLine>
          <TextLine ID="line12_1" BASELINE="400 479 478 479 557 479 635 479 713 478 791 477 870 476 948 475">
            <String CONTENT="et Louise Girard, couturière à Pantin"/>
          </TextLine>
        </TextBlock>
        <TextBlock ID="block13">
          <TextLine ID="line13_0" BASELINE="400 583 488 583 577 583 665 583 754 582 842 580 931 579 1019 578">
            <String CONTENT="Fournier (par Charles) marchand de vins,"/>
          </TextLine>
          <TextLine ID="line13_1" BASELINE="400 635 496 635 593 635 689 634 786 633 882 632 979 631 1075 630">
            <String CONTENT="à Eugène Petit, de la somme de 2000 francs"/>
          </TextLine>
        </TextBlock>
        <TextBlock ID="block14">
          <TextLine ID="line14_0" BASELINE="400 739 480 739 560 739 640 739 721 738 801 737 881 736 961 735">
            <String CONTENT="Rousseau (de Jeanne) sans profession,"/>
          </TextLine>
          <TextLine ID="line14_1" BASELINE="400 791 485 791 570 791 655 791 741 790 826 789 911 787 996 786">
            <String CONTENT="demeurant à Paris, avenue de Clichy 48"/>
          </TextLine>
        </TextBlock>
        <TextBlock ID="block15">
          <TextLine ID="line15_0" BASELINE="700 939 755 939 811 938 866 937 922 936 977 936 1033 935 1088 935">
            <String CONTENT="SYNTHETIC EXAMPLE"/>
          </TextLine>
        </TextBlock>
      </PrintSpace>
    </Page>
  </Layout>
</alto>
